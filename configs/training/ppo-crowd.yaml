# PPO, from rewards and the casualties at each node: the whole crowd against a patrol seen every second.
format: 1
algorithm: ppo
env: Guidance-v1
scenario: acyclic-school
variants:
  - {threat.kind: patrol, sightings.every: 1}
layers: 2
steps: 200000
