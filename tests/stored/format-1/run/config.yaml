format: 1
env: Evacuee-v0
scenario: toy
generated: 0
variants:
- {horizon: 30}
out: run
init: null
seed: 0
device: null
width: 8
layers: 1
steps: 1024
envs: 16
rollout: 16
replay: 16384
batch: 32
reuse: 1.0
learning_rate: 0.002
target_rate: 0.02
trace: 0.8
epsilon: 0.0
haste: 0.001
evaluations: 2
