# The paper's adaptation to the development set.
train:
  adapt:
    epochs: 100
    average: 10
    batch_size: 64
    chunk: 50
    optimizer: adam
    betas: [0.9, 0.999]
    epsilon: 1e-8
    schedule: constant
    rate: 1e-5
    warmup: 0
    clip: 5
    loss: {attractor: 0.01}
    seed: 777
