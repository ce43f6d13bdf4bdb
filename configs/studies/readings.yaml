format: 1
description: The ASTERS paper's claims under each reading of its model, with its values and one person a node.
settings: {episodes: 256, crowd.per_node: 1}
grid:
  building:  # each natural response has its best threshold in the study `thresholds`
    acyclic-school: {scenario: acyclic-school, policies.natural.threshold: 5}
    hospital: {scenario: hospital, policies.natural.threshold: 7}
  case:
    usual: {}
    halls too: {crowd.start: rooms-and-halls}
    half speed: {crowd.speed: 0.5}
    seen every 1 s: {sightings.every: 1}
    seen every 30 s: {sightings.every: 30}
  planner:
    natural: {policy: natural, policies.natural.rule: asters}
    natural, leading away: {policy: natural, policies.natural: {threshold: 5}}
    largest: {policy: asters, policies.asters: {risk: largest}}
    largest, rising: {policy: asters, policies.asters: {risk: largest, values: rising}}
    largest, 10 s: {policy: asters, policies.asters: {risk: largest, stay: 10}}
    largest, 10 s, rising: {policy: asters, policies.asters: {risk: largest, stay: 10, values: rising}}
    compound: {policy: asters, policies.asters: {risk: compound}}
    compound, rising: {policy: asters, policies.asters: {risk: compound, values: rising}}
    compound, 10 s: {policy: asters, policies.asters: {risk: compound, stay: 10}}
    compound, 10 s, rising: {policy: asters, policies.asters: {risk: compound, stay: 10, values: rising}}
against: {planner: [natural, "natural, leading away"], case: [halls too, half speed, seen every 30 s]}
figures:
  - {name: casualties, kind: bar, x: case, y: casualties, colour: planner, panel: building}
