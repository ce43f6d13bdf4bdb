format: 1
description: How many stand beside each exit in the first minute.
measure: occupancy
settings: {episodes: 128, crowd.start: rooms-and-halls}
grid:
  scenario: [acyclic-school, cyclic-school]
  planner:  # empty settings are the papers' values
    natural: {policy: natural}
    asters: {policy: asters, policies.asters: {}}
    c-casters: {policy: c-casters, policies.c-casters: {}}
by: [second]
figures:
  - {name: occupancy, kind: line, x: second, y: occupancy, colour: planner, panel: node}
