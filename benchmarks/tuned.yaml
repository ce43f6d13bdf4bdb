acyclic-school:
  sweep:
    natural: {threshold: 5, rule: c-casters}
    asters: {gamma: 0.1, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 1.78}
    c-casters: {gamma: 0.35, reward: steps, risk: compound, end_reward: 1.85}
  patrol:
    natural: {threshold: 5, rule: c-casters}
    asters: {gamma: 0.9, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 16.0}
    c-casters: {gamma: 0.75, reward: steps, risk: compound, end_reward: 32.0}
  random-walk:
    natural: {threshold: 5, rule: c-casters}
    asters: {gamma: 0.5, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 8.0}
    c-casters: {gamma: 0.5, reward: steps, risk: compound, end_reward: 16.0}
  sweep, halls too:
    natural: {threshold: 5, rule: c-casters}
    asters: {gamma: 0.75, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 4.2}
    c-casters: {gamma: 0.75, reward: steps, risk: compound, end_reward: 4.2}
cyclic-school:
  sweep:
    natural: {threshold: 6, rule: c-casters}
    asters: {gamma: 0.5, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 8.0}
    c-casters: {gamma: 0.75, reward: steps, risk: compound, end_reward: 16.0}
  patrol:
    natural: {threshold: 6, rule: c-casters}
    asters: {gamma: 0.75, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 10.0}
    c-casters: {gamma: 0.75, reward: steps, risk: compound, end_reward: 10.0}
  random-walk:
    natural: {threshold: 10, rule: c-casters}
    asters: {gamma: 0.1, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 8.89}
    c-casters: {gamma: 0.2, reward: steps, risk: compound, end_reward: 5.0}
  sweep, halls too:
    natural: {threshold: 5, rule: c-casters}
    asters: {gamma: 0.75, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 16.0}
    c-casters: {gamma: 0.75, reward: steps, risk: compound, end_reward: 10.0}
hospital:
  sweep:
    natural: {threshold: 5, rule: c-casters}
    asters: {gamma: 0.75, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 4.8}
    c-casters: {gamma: 0.75, reward: steps, risk: compound, end_reward: 4.8}
  patrol:
    natural: {threshold: 5, rule: c-casters}
    asters: {alpha: 0.75, gamma: 0.9, reward: shaped, risk: compound, stay: 1, values: rising, end_reward: 5.0}
    c-casters: {alpha: 0.75, gamma: 0.9, reward: shaped, risk: compound, end_reward: 5.0}
  random-walk:
    natural: {threshold: 0, rule: c-casters}
    asters: {alpha: 0.75, gamma: 0.9, reward: shaped, risk: compound, stay: 1, values: rising, end_reward: 5.0}
    c-casters: {alpha: 0.75, gamma: 0.9, reward: shaped, risk: compound, end_reward: 5.0}
  sweep, halls too:
    natural: {threshold: 4, rule: c-casters}
    asters: {gamma: 0.75, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 4.8}
    c-casters: {gamma: 0.9, reward: steps, risk: compound, end_reward: 16.0}
generated:
  sweep:
    natural: {threshold: 6, rule: c-casters}
    asters: {gamma: 0.1, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 1.33}
    c-casters: {alpha: 0.75, gamma: 0.75, reward: shaped, risk: compound, end_reward: 10.0}
  patrol:
    natural: {threshold: 5, rule: c-casters}
    asters: {alpha: 0.75, gamma: 0.75, reward: shaped, risk: compound, stay: 1, values: exact, end_reward: 4.2}
    c-casters: {alpha: 0.75, gamma: 0.75, reward: shaped, risk: compound, end_reward: 32.0}
  random-walk:
    natural: {threshold: 10, rule: c-casters}
    asters: {gamma: 0.5, reward: steps, risk: compound, stay: 1, values: exact, end_reward: 2.1}
    c-casters: {alpha: 0.75, gamma: 0.9, reward: shaped, risk: compound, end_reward: 5.0}
