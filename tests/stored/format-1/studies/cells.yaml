format: 1
measure: evacgym.experiment.cells:escape_curve
settings: {scenario: toy, threat: {kind: none}, horizon: 15, cells.people: 3, episodes: 2}
grid: {cells.beta: [0, 2]}
