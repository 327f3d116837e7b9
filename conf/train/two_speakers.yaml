# The paper's first phase.
train:
  two_speakers:
    sets: [ns2]
    epochs: 100
    average: 10
    batch_size: 64
    chunk: 50
    optimizer: adam
    betas: [0.9, 0.98]
    epsilon: 1e-9
    schedule: noam
    rate: 1
    warmup: 100000
    clip: 5
    loss: {attractor: 1}
    seed: 777
