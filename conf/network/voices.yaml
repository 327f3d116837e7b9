# The network of the `small` model. Its lowest 64 bands and its segmentation branch are those of small.yaml,
# so that the `telephone` model can be its start.
include: [small.yaml]
features: {sample_rate: 16000, window: 640, hop: 320, fft: 1024, mels: 83}
network:
  blocks: 1
  groups: 14
  voices: {channels: 192, pooled: 512, width: 256, blocks: 3, past: 30, future: 9, patterns: 16}
