# The crowd and the spawns are those of the C-CASTERS paper.
format: 1
building: acyclic-school
crowd: {start: rooms, per_node: 10}
threat: {kind: sweep, spawn: [3, 6, 16, 26, 48, 51, 52, 53, 54]}
# Found by the tuning studies; docs/margins.md has the method, and the best under other readings.
policies:
  natural: {threshold: 5}
  asters: {reward: steps, gamma: 0.2, end_reward: 1.5}
  c-casters: {reward: steps, gamma: 0.2, end_reward: 1.5}
