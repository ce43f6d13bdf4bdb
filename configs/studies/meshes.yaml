format: 1
description: The flow planners on graphs of the BB_Evac paper's density, with deadlines too short to save everyone.
measure: on-meshes
settings: {buildings: 1, seed: 0}
grid:
  model: [delayed, nearest-exit]
  nodes: [110, 155, 200]
  people: [500, 2000, 3500]
  share: [0.5, 0.9]
figures:
  - {name: quality, kind: bar, x: share, y: expected_ratio, colour: method}
