format: 1
description: What personnel add in the museum as people wander less by themselves.
measure: escape-curve
settings: {scenario: museum, episodes: 4}
grid:
  cells.strength: [1, 2, 4]
  cells.personnel: [0, 100]
by: [step]
figures:
  - {name: escape, kind: line, x: step, y: saved, colour: cells.strength, panel: cells.personnel}
