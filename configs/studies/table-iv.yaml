format: 1
description: The cases of Table IV of the C-CASTERS paper, with the papers' values, under both readings of risk.
measure: spawns
settings: {episodes: 128}
grid:
  case:
    acyclic, rooms: {scenario: acyclic-school}
    acyclic, all: {scenario: acyclic-school, crowd.start: rooms-and-halls}
    cyclic, rooms: {scenario: cyclic-school}
    cyclic, all: {scenario: cyclic-school, crowd.start: rooms-and-halls, policies.natural.threshold: 5}
  planner:
    natural: {policy: natural}
    asters: {policy: asters, policies.asters: {}}
    asters, steps: {policy: asters, policies.asters: {reward: steps}}
    c-casters: {policy: c-casters, policies.c-casters: {}}
  risk:
    largest: {}
    compound: {policies.asters.risk: compound, policies.c-casters.risk: compound}
against: {planner: [natural, asters, "asters, steps"]}
figures:
  - {name: casualties, kind: bar, x: spawn, y: casualties, colour: planner, panel: case, where: {risk: compound}}
