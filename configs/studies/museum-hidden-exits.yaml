# We read the times of the paper's Table 1 as cycles of 15 steps. With 0, 5 and 10 hidden exits, it has 133, 348 and
# 407 saved after 6 cycles, and 358, 453 and 478 after 15.
format: 1
description: The museum's escape curve with 0, 5 and 10 hidden exits.
measure: escape-curve
settings: {scenario: museum, episodes: 8}
grid:
  cells.hidden_exits: [0, 5, 10]
  cells.personnel: [0, 100]
by: [step]
figures:
  - {name: escape, kind: line, x: step, y: saved, colour: cells.hidden_exits, panel: cells.personnel}
