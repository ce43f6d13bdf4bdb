format: 1
description: Cameras added in order of placement, as the only sightings, with one person a node.
measure: cameras
settings: {episodes: 256, crowd.per_node: 1}
grid:
  scenario: [acyclic-school, hospital]
  planner:  # empty settings are the papers' values
    asters: {policy: asters, policies.asters: {}}
    asters, tuned: {policy: asters}
by: [cameras]
against: {cameras: 1}
figures:
  - {name: casualties, kind: line, x: cameras, y: casualties, colour: planner, panel: scenario}
  - {name: distance, kind: line, x: cameras, y: distance, colour: planner, panel: scenario}
