"""The benchmark: its frozen tasks, the scores of agents on them, and data sets of episodes."""
