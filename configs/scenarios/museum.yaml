# The crowd, the two threats and the 20 cycles of 15 steps are those of Nadimpalli, Sudijono and Tomlin (2019).
# The building, and the threats' places and reach, are this project's own.
format: 1
building: museum
horizon: 300
threat: {kind: static, nodes: [f0r19c43, f1r7c91], reach: 3}
cells: {people: 500, cycle: 15, beta: 2}
# Found by the study tuning-floor-field.
policies:
  floor-field: {strength: 10, beta: 0.5}
