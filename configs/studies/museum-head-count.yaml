format: 1
description: The museum's escape curve for smaller and larger crowds.
measure: escape-curve
settings: {scenario: museum, episodes: 4}
grid:
  cells.people: [250, 500, 1000]
  cells.personnel: [0, 100]
by: [step]
figures:
  - {name: escape, kind: line, x: step, y: percent_saved, colour: cells.people, panel: cells.personnel}
