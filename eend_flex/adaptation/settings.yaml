# How `eend-flex adapt` trains. Its flags give the epochs, the rate and the seed. Stage 5 has conf/train/adapt.yaml.
# The file lies in the package, so that an installed copy has it; conf/adapt_command.yaml links to it.
eend: &common
  average: 1
  batch_size: 4
  clip: 1
  schedule: linear
  warmup: 5
  count_silent_speakers: false
  chunk: 30
  splits: [1, 1, 1, 3]
  loss: {attractor: 0.1, spare: 0.05}
clustering: # its front end is frozen, and the rest sees inputs like a buffer
  <<: *common
  chunk: 60
  splits: [6]
  buffers: [80, 300, 500]
  scatter_probability: 0.5
  loss: {attractor: 0.5, affinity: 0.5}
