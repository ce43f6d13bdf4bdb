# PPO, from rewards alone: one evacuee against a patrol seen every second.
format: 1
algorithm: ppo
env: Evacuee-v0
scenario: acyclic-school
layers: 2
entropy: 0.1
steps: 800000
