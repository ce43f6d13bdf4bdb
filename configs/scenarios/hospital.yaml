# The spawns are the ASTERS paper's node numbers. The size of the crowd is this project's own.
format: 1
building: hospital
crowd: {start: rooms, per_node: 4}
threat: {kind: sweep, spawn: [2, 9, 15, 18, 21, 25, 30, 37, 41, 46, 52, 61, 69, 72, 74, 77, 78, 79, 80, 81, 82]}
# Found by the tuning studies; docs/margins.md has the method, and the best under other readings.
policies:
  natural: {threshold: 5}
  asters: {reward: steps, gamma: 0.2, end_reward: 2}
  c-casters: {reward: steps, gamma: 0.2, end_reward: 1.5}
