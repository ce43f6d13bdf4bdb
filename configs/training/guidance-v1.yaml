# The whole crowd, against every kind of threat, in generated buildings alone. This made the weights gnn-dqn-v1.
format: 1
env: Guidance-v1
scenario: []
generated: 600
nodes: [20, 200]
remodelled: 0.3
variants:
  - {}
  - {threat.kind: patrol, sightings.every: 1}
  - {threat.kind: random-walk}
  - {crowd.start: rooms-and-halls}
  - {threat.kind: patrol}
  - {threat.kind: fire}
  - {sightings.cameras: {random: 4}}
  - {threat.kind: random-walk, sightings.every: 1}
  - {threat.kind: patrol, sightings.cameras: {random: 6}}
  - {threat.kind: none}
  - {crowd.per_node: 4, sightings.every: 5}
  - {threat.kind: patrol, sightings.every: 1, crowd.per_node: 12}
  - {threat.kind: random-walk, sightings.cameras: {random: 8}}
  - {threat.kind: static, threat.nodes: {random: 2}}
  - {crowd.speed: 0.75, sightings.every: 20}
  - {threat.kind: patrol, crowd.per_node: 2, crowd.speed: 1.25}
  - {threat.kind: fire, threat.spread: 0.15, sightings.every: 1, crowd.start: rooms-and-halls}
  - {threat.kind: random-walk, crowd.start: rooms-and-halls, crowd.per_node: 5}
  - {sightings.every: 1}
  - {threat.kind: patrol, sightings.every: 3, crowd.start: rooms-and-halls, crowd.speed: 0.75}
  - {}
  - {threat.kind: random-walk, sightings.cameras: {random: 4}}
  - {threat.kind: random-walk}
  - {crowd.per_node: 5}
  - {threat.kind: random-walk, crowd.per_node: 8}
memory: true
slopes: true
width: 48
layers: 4
envs: 96
rollout: 48
steps: 2800000
learning_rate: 0.0015
trace: 0.9
haste: 0.0002
target_rate: 0.05
evaluations: 7
