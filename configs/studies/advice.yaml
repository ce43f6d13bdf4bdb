format: 1
description: How often the advice at a node changes.
measure: advice
settings: {scenario: acyclic-school, episodes: 128}
grid:
  sightings.every: [1, 10, 20, 30]
  planner:  # empty settings are the papers' values
    natural: {policy: natural}
    asters: {policy: asters, policies.asters: {}}
    c-casters: {policy: c-casters, policies.c-casters: {}}
figures:
  - {name: changes, kind: bar, x: sightings.every, y: changes, colour: planner}
  - {name: turns, kind: violin, x: sightings.every, y: turns, colour: planner}
