# An ordinary PPO on small observations, from rewards alone: one evacuee against a patrol seen every second.
format: 1
algorithm: mlp-ppo
env: Evacuee-v0
scenario: acyclic-school
evaluations: 10
