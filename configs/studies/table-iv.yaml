# The paper's changes in casualties under C-CASTERS, in per cent, with the threat starting at an exit, a hall and a room:
#                  against ASTERS   against natural
# acyclic, rooms   +50 -16 +27      -76 -61 -64
# acyclic, all     -50 -58 -62      -70 -62 -71
# cyclic, rooms    -31 -29 -28      -39 -26 -38
# cyclic, all      -29 -31 -37      -26 -34 -41
# `asters, steps` has C-CASTERS's reward, and so shows what the booking alone is worth.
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
