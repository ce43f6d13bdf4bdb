# PPO, from rewards alone: one evacuee against a patrol seen every second.
format: 1
algorithm: ppo
env: Evacuee-v0
scenario: acyclic-school
layers: 2
steps: 800000
