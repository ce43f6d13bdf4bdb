format: 1
description: What personnel add in the museum, with Burstedde's trail or the paper's own, and with staying or without.
measure: escape-curve
settings: {scenario: museum, episodes: 6}
grid:
  rule:
    footprints: {}
    footprints, no staying: {cells.staying: false}
    flow: {cells.trail: flow}
    flow, no staying: {cells.trail: flow, cells.staying: false}
  cells.beta: [0, 2, 4]
  cells.personnel: [0, 100]
by: [step]
against: {cells.personnel: 0}
figures:
  - {name: saved, kind: line, x: cells.beta, y: saved, colour: cells.personnel, panel: rule, where: {step: 300}}
