# The casualties that score 1 in each task. `python -m benchmarks.suite2.tops` writes this.
test:
  alone: {one: 0.0398293, one_margin: 0.0}
  blinks: {one: 0.0615076, one_margin: 0.0}
  late: {one: 0.0644067, one_margin: 0.0}
  unseen: {one: 0.051938, one_margin: 0.0}
  larger: {one: 0.0200517, one_margin: 0.0}
  crowd: {one: 15.56, one_margin: 0.039}
  crowd-unseen: {one: 19.032, one_margin: 0.042}
  wardens: {one: 15.56, one_margin: 0.039}
  evacuees: {one: 15.56, one_margin: 0.039}
validation:
  alone: {one: 0.0398293, one_margin: 0.0}
  blinks: {one: 0.0615076, one_margin: 0.0}
  late: {one: 0.0644067, one_margin: 0.0}
  unseen: {one: 0.0522487, one_margin: 0.0}
  larger: {one: 0.0188988, one_margin: 0.0}
  crowd: {one: 15.56, one_margin: 0.039}
  crowd-unseen: {one: 21.224, one_margin: 0.048}
  wardens: {one: 15.56, one_margin: 0.039}
  evacuees: {one: 15.56, one_margin: 0.039}
