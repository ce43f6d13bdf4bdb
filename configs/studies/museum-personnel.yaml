format: 1
description: The museum's escape curve with 0, 100 and 200 personnel.
measure: escape-curve
settings: {scenario: museum, episodes: 8}
grid:
  cells.personnel: [0, 100, 200]
by: [step]
figures:
  - {name: escape, kind: line, x: step, y: saved, colour: cells.personnel}
