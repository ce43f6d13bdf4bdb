# One of our seconds stands for each of the paper's steps. The offices hold 50 people, and the floor 110.
format: 1
description: The two examples of Luh et al. over a range of the blocking values, which the paper does not give.
settings: {episodes: 128, seed: 0}
grid:
  scenario: [luh-offices, luh-floor]
  blocking:  # nearest exits leave as many as in the paper at the first in luh-offices, and at the last three in luh-floor
    α 0.5, flow 0.5: {blocking: {alpha: 0.5, blocked_flow: 0.5}}
    α 1, flow 0.5: {blocking: {alpha: 1, blocked_flow: 0.5}}
    α 1, flow 1: {blocking: {alpha: 1, blocked_flow: 1}}
    α 3, flow 1: {blocking: {alpha: 3, blocked_flow: 1}}
    α 3, flow 3: {blocking: {alpha: 3, blocked_flow: 3}}
    α 5, flow 2: {blocking: {alpha: 5, blocked_flow: 2}}
    α 8, flow 0.5: {blocking: {alpha: 8, blocked_flow: 0.5}}
  plan:
    nearest-exit: {policy: nearest-exit}
    lp: {policy: lp}
    blind to jams: {policy: lagrangian, policies.lagrangian.foresee_jams: false}
    lagrangian: {policy: lagrangian}
figures:
  - {name: escaped, kind: bar, x: blocking, y: escaped, colour: plan, panel: scenario}
