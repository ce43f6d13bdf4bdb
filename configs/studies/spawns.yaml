format: 1
description: The kind of node at which the threat starts.
measure: spawns
settings: {episodes: 128}
grid:
  scenario: [acyclic-school, cyclic-school, hospital]
  planner:  # empty settings are the papers' values
    natural: {policy: natural}
    asters: {policy: asters, policies.asters: {}}
    c-casters: {policy: c-casters, policies.c-casters: {}}
against: {spawn: [room, hall], planner: [natural, asters]}
figures:
  - {name: casualties, kind: violin, x: spawn, y: casualties, colour: planner, panel: scenario}
  - {name: exposure, kind: violin, x: spawn, y: exposure, colour: planner, panel: scenario}
