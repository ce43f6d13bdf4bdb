format: 1
measure: evacgym.experiment.measures:curves
settings: {scenario: ../scenario.yaml, episodes: 2, step: 15, policy: natural}
grid: {policy.threshold: [0, 3]}
by: [second]
figures: [{name: curves, kind: line, x: second, y: escaped, colour: policy.threshold}]
