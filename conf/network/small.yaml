# The network of `telephone`: an EEND-EDA that a CPU can train. The 40 ms window resolves pitch, and nothing is
# normalised, so that a frame in the buffer never goes out of date.
features:
  sample_rate: 8000
  window: 320
  hop: 160
  fft: 512
  mels: 64
  padding: constant
  normalization: none
  context: [0, 4]
  subsampling: 5
network:
  width: 128
  blocks: 2
  heads: 2
  feed_forward: 256
  dropout: 0
  residual: pre_norm
  attractor_frames: 60
  groups: 8
  conv: {channels: 128, pooled: 384, blocks: 4, past: 14, future: 7}
