# Adaptation for a network with the paper's attractors, such as `telephone`:
#   ./run.sh --recipe ami --config egs/ami/eda.yaml
train:
  start: telephone
  adapt:
    chunk: 30
    loss: {attractor: 0.1, affinity: 0, spare: 0.05}
    splits: [1, 1, 1, 3]
    buffers: []
    scatter_probability: 0
