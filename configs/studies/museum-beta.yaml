format: 1
description: What personnel add in the museum as people follow each other more.
measure: escape-curve
settings: {scenario: museum, episodes: 4}
grid:
  cells.beta: [0, 1, 2, 4]
  cells.personnel: [0, 100]
by: [step]
figures:
  - {name: escape, kind: line, x: step, y: saved, colour: cells.beta, panel: cells.personnel}
