format: 1
description: The size of C-CASTERS's end rewards, with the paper's other values.
measure: curves
settings: {episodes: 128, policy: c-casters, policies: {}}
grid:
  scenario: [acyclic-school, cyclic-school]
  policy.end_reward: [4, 6, 8, 10, 14]
by: [second]
against: {policy.end_reward: 10}
figures:
  - {name: curves, kind: line, x: second, y: casualties, colour: policy.end_reward, panel: scenario}
  - {name: totals, kind: line, x: policy.end_reward, y: casualties, panel: scenario, where: {second: 300}}
