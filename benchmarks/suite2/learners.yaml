# `python -m benchmarks.suite2.entries` writes this.
mlp-ppo:
  alone:
    settings: {entropy: 0.9}
    steps: 10000000
    ends_by: steps
    trials: [0.974, 0.853, 1.0, 0.999]
  blinks:
    settings: {}
    steps: 10000000
    ends_by: steps
    trials: [0.412, 0.377, 0.311, 0.399]
  late:
    settings: {}
    steps: 10000000
    ends_by: steps
    trials: [0.813, 0.664, 0.771, 0.787]
  unseen:
    settings: {entropy: 0.9}
    steps: 10000000
    ends_by: steps
    trials: [0.409, 0.432, 0.478, 0.43]
  crowd:
    settings: {}
    steps: 10000000
    ends_by: steps
    trials: [0.177, 0.165, 0.165, 0.166]
  crowd-unseen:
    settings: {}
    steps: 4000000
    ends_by: time
    trials: [0.077, 0.077, 0.072, 0.074]
  wardens:
    settings: {}
    steps: 4300000
    ends_by: time
    trials: [0.233, 0.135, 0.192, 0.19]
  evacuees:
    settings: {entropy: 0.1}
    steps: 610000
    ends_by: time
    trials: [0.243, 0.273, 0.193, 0.199]
mlp-ppo-gru:
  blinks:
    settings: {entropy: 0.1}
    steps: 10000000
    ends_by: steps
    trials: [0.467, 0.577, 0.415, 0.46]
  late:
    settings: {}
    steps: 10000000
    ends_by: steps
    trials: [0.719, 0.53, 0.65, 0.672]
gnn-ppo:
  alone:
    settings: {}
    steps: 4500000
    ends_by: time
    trials: [0.977, 0.437, 0.959, 0.81]
  unseen:
    settings: {entropy: 0.0333}
    steps: 2600000
    ends_by: time
    trials: [0.309, 0.341, 0.28, 0.315]
  late:
    settings: {entropy: 0.0333}
    steps: 5700000
    ends_by: time
    trials: [0.605, 0.616, 0.522, 0.501]
  crowd:
    settings: {entropy: 0.00333}
    steps: 4500000
    ends_by: time
    trials: [0.844, 0.864, 0.828, 0.856]
  wardens:
    settings: {entropy: 0.00333}
    steps: 990000
    ends_by: time
    trials: [0.606, 0.715, 0.688, 0.438]
  evacuees:
    settings: {}
    steps: 2800000
    ends_by: time
    trials: [0.815, 0.733, 0.792, 0.746]
  crowd-unseen:
    settings: {}
    steps: 2600000
    ends_by: time
    trials: [0.393, 0.357, 0.38, 0.385]
  blinks:
    settings: {trace: 0.97}
    steps: 5600000
    ends_by: time
    trials: [0.293, 0.336, 0.268, 0.374]
