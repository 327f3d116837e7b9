format: eend-flex experiment
version: 1
config:
  name: stored
  base: null
  note: ''
  paths: {}
  download:
    mirror: https://www.openslr.org/resources
    archives: {}
  corpora: {}
  vad:
    aggressiveness: 2
    range_db: 35
    bridge: 0.3
    padding: 0.2
    min_length: 1.5
    max_length: 10
  simulation:
    common: {}
    sets: {}
    valid_share: 0.1
    split_seed: 777
    render: none
  features:
    sample_rate: 8000
    window: 200
    hop: 80
    fft: 256
    mels: 23
    log: log10
    padding: reflect
    keep_last_frame: false
    normalization: mean
    context:
    - 7
    - 7
    subsampling: 10
    drop_incomplete: false
  network:
    width: 256
    blocks: 4
    heads: 4
    feed_forward: 2048
    dropout: 0.1
    norm_epsilon: 1.0e-06
    residual: normalized
    speakers: null
    shuffle: true
    attractor_frames: null
    groups: null
    conv: null
    espnet: null
  train:
    start: null
    two_speakers: null
    multi_speaker: null
    adapt:
      epochs: 1
      average: 10
      batch_size: 64
      accumulate: 1
      chunk: 50
      optimizer: adam
      schedule: noam
      rate: 1
      warmup: 100000
      decay_share: 0.5
      betas:
      - 0.9
      - 0.98
      epsilon: 1.0e-09
      weight_decay: 0
      clip: 5
      loss:
        attractor: 1
        affinity: 0
        front_affinity: 0
        spare: 0
      seed: 777
      precision: auto
      count_silent_speakers: true
      bridge: 0
      splits:
      - 1
      scatter_probability: 0
      stream_chunks:
      - null
      sets: []
  runtime:
    workers: 0
    save_seconds: 300
    tensorboard: false
  decoding:
    chunk: 1
    buffer: 100
    strategy: weighted-kld
    seed: 0
    threshold: 0.5
    overlap_threshold: 0
    median: 1
    num_speakers: null
    max_speakers: 15
    precision: auto
  sweep:
    strategies:
    - uniform
    - fifo
    - kld
    - weighted-kld
    buffer_sizes:
    - 10
    - 50
    - 100
    chunk_sizes:
    - 1
    seeds:
    - 0
    extra_chunk_sizes:
    - 10
  scoring:
    collar: 0.25
    use_uem: true
    thresholds:
    - 0.3
    - 0.4
    - 0.5
    - 0.6
    - 0.7
    overlap_thresholds:
    - 0
    medians:
    - 1
    - 11
  quoted: {}
sources: {}
given: {}
