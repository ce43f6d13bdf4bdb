"""What the learners share: a run's settings, its weights on disk, and those weights as a policy or an agent."""
