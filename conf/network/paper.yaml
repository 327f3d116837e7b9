# EEND-EDA as published (Horiguchi et al., 2020): 6.4 M parameters.
features:
  sample_rate: 8000
  window: 200
  hop: 80
  fft: 256
  mels: 23
  normalization: mean
  context: [7, 7]
  subsampling: 10
network:
  width: 256
  blocks: 4
  heads: 4
  feed_forward: 2048
  dropout: 0.1
  residual: normalized
