format: 1
description: Time and quality of the flow planners, over the range of sizes in the BB_Evac paper.
measure: time-and-quality
settings: {buildings: 1, seed: 0}
grid:
  model: [delayed, nearest-exit]
  nodes: [110, 140, 170, 200]
  people: [500, 2000, 3500]
  deadline: [100, 160, 225]
figures:
  - {name: time-by-nodes, kind: line, x: nodes, y: cpu_seconds, colour: method, panel: model}
  - {name: time-by-people, kind: line, x: people, y: cpu_seconds, colour: method, panel: model}
  - {name: time-by-deadline, kind: line, x: deadline, y: cpu_seconds, colour: method, panel: model}
  - {name: quality-by-nodes, kind: line, x: nodes, y: expected_ratio, colour: method, panel: model}
  - {name: quality-by-people, kind: line, x: people, y: expected_ratio, colour: method, panel: model}
  - {name: quality-by-deadline, kind: line, x: deadline, y: expected_ratio, colour: method, panel: model}
