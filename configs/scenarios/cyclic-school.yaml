# The crowd is that of the C-CASTERS paper. The spawns are this project's own, of the paper's kinds.
format: 1
building: cyclic-school
crowd: {start: rooms, per_node: 4}
threat: {kind: sweep, spawn: [2, 15, 27, 33, 45, 52, 60, 69]}
# Found by the tuning studies; docs/margins.md has the method, and the best under other readings.
policies:
  natural: {threshold: 6}
  asters: {reward: steps, gamma: 0.2, end_reward: 3}
  c-casters: {reward: steps, gamma: 0.2, end_reward: 3}
