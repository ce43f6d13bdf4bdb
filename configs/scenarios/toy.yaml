format: 1
building: toy
# Found by the tuning studies; see docs/margins.md.
policies:
  natural: {threshold: 0}
  asters: {reward: steps}
  c-casters: {reward: shaped, alpha: 0.25, end_reward: 3}
