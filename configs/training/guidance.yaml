# The whole crowd against a sweep, in both schools and in generated buildings. The weights gnn-dqn had these settings.
format: 1
env: Guidance-v0
scenario: [acyclic-school, cyclic-school, acyclic-school, cyclic-school, acyclic-school, cyclic-school]
generated: 42
variants:
  - {}
  - {}
  - {crowd.start: rooms-and-halls}
  - {crowd.start: rooms-and-halls}
  - {crowd.per_node: 6, sightings.every: 5}
  - {crowd.per_node: 8}
  - {crowd.per_node: 3}
  - {crowd.speed: 0.75}
envs: 48
steps: 800000
trace: 0.9
target_rate: 0.05
evaluations: 8
