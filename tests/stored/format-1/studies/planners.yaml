format: 1
measure: evacgym.experiment.planners:time_and_quality
settings: {nodes: 20, people: 40, deadline: 20}
grid: {model: [delayed, nearest-exit]}
