format: 1
description: The settings of the policy floor-field in the museum, on a seed that no reported figure uses.
settings: {scenario: museum, policy: floor-field, episodes: 4, seed: 1000}
grid:
  policy.strength: [1, 3, 10, 30]
  policy.beta: [0, 0.5, 2]
figures:
  - {name: escaped, kind: line, x: policy.strength, y: escaped, colour: policy.beta}
