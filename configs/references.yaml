# The casualties that score 0 and 1 in each task. `python -m benchmarks.references` writes this.
alone:
  zero: 0.2350081
  zero_margin: 0.0
  one: 0.0398293
  one_margin: 0.0
  policies:
    natural: {threshold: 6, rule: c-casters}
    asters: {gamma: 0.9, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 25.0}
alone-glimpses:
  zero: 0.2461803
  zero_margin: 0.0
  one: 0.0615076
  one_margin: 0.0
  policies:
    natural: {threshold: 6, rule: c-casters}
    asters: {gamma: 0.9, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 16.0}
alone-unseen:
  zero: 0.2794211
  zero_margin: 0.0
  one: 0.051938
  one_margin: 0.0
  policies:
    natural: {threshold: 6, rule: c-casters}
    asters: {alpha: 0.75, gamma: 0.9, reward: shaped, risk: compound, stay: 1, values: exact, end_reward: 5.0}
crowd:
  zero: 74.902
  zero_margin: 0.204
  one: 15.56
  one_margin: 0.039
  policies:
    natural: {threshold: 0, rule: c-casters}
    asters: {gamma: 0.9, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 25.0}
    c-casters: {gamma: 0.9, reward: steps, risk: compound, end_reward: 25.0}
crowd-unseen:
  zero: 94.169
  zero_margin: 0.309
  one: 19.032
  one_margin: 0.042
  policies:
    natural: {threshold: 5, rule: c-casters}
    asters: {alpha: 0.75, gamma: 0.9, reward: shaped, risk: compound, stay: 1, values: exact, end_reward: 5.0}
    c-casters: {alpha: 0.75, gamma: 0.9, reward: shaped, risk: compound, end_reward: 5.0}
crowd-sweep:
  zero: 53.154
  zero_margin: 0.16
  one: 12.114
  one_margin: 0.12
  policies:
    natural: {threshold: 5, rule: c-casters}
    asters: {gamma: 0.1, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 1.78}
    c-casters: {gamma: 0.35, reward: steps, risk: compound, end_reward: 1.85}
crowd-fire:
  zero: 150.505
  zero_margin: 0.451
  one: 35.685
  one_margin: 0.712
  policies:
    natural: {threshold: 0, rule: c-casters}
    c-casters: {gamma: 0.75, reward: steps, risk: compound, end_reward: 32.0}
wardens:
  zero: 74.902
  zero_margin: 0.204
  one: 15.56
  one_margin: 0.039
  policies:
    natural: {threshold: 0, rule: c-casters}
    asters: {gamma: 0.9, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 25.0}
    c-casters: {gamma: 0.9, reward: steps, risk: compound, end_reward: 25.0}
evacuees:
  zero: 74.902
  zero_margin: 0.204
  one: 15.56
  one_margin: 0.039
  policies:
    natural: {threshold: 0, rule: c-casters}
    asters: {gamma: 0.9, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 25.0}
    c-casters: {gamma: 0.9, reward: steps, risk: compound, end_reward: 25.0}
