# The `small` model: the model of `train.start`, with a speaker counter and retrained for real turn-taking.
# The model card gives the command and the data.
include:
  - ../../conf/network/voices.yaml
  - ../../conf/simulation/real_turns.yaml
name: real_turns
corpora:
  simulated_rooms: {role: rooms, script: simulated_rooms, options: {rooms: 100, prefix: 0room}}
  measured_rooms: {role: rooms, script: audio_folder, paths: [measured_rooms]}
paths: {measured_rooms: null}
network:
  voices: {telephone: true, counter: 3}
  guidance: {wideband: [0.2, 0.8, 0], narrowband: [0.25, 0.5, 0.25], centring: 0.6}
simulation:
  valid_share: 0.04
  common: {valid_count: 40}
  sets:
    headsets: {count: 1900}
    rooms: {count: 1100}
    far: {count: 900}
    shows: {count: 1000}
    lines: {count: 600}
    service: {count: 700}
    on_hold: {count: 400}
    long_headsets: {count: 150, valid_count: 3}
    long_rooms: {count: 100, valid_count: 3}
    long_far: {count: 52, valid_count: 3}
    long_shows: {count: 170, valid_count: 3}
    long_lines: {count: 100, valid_count: 3}
    long_service: {count: 120, valid_count: 3}
    long_lively: {count: 100, valid_count: 3}
    long_crowds: {count: 70, valid_count: 3}
train:
  start: small
  counter:
    sets: [headsets, rooms, far, shows, lines, service, on_hold]
    epochs: 3
    average: 1
    batch_size: 16
    optimizer: muon
    schedule: linear
    rate: 1.5e-3
    warmup: 30
    decay_share: 0.7
    weight_decay: 0.05
    clip: 1
    bridge: 0.5
    stream_chunks: [10, 10, 10, null]
  attractors:
    sets: [long_headsets, long_rooms, long_far, long_shows, long_lines, long_service, long_lively, long_crowds]
    frozen: [affinity, selector] # the front end knows these voices, so they would learn to trust it too much
    epochs: 3
    average: 1
    batch_size: 8
    optimizer: muon
    schedule: linear
    rate: 5e-4
    warmup: 30
    decay_share: 0.7
    weight_decay: 0.05
    clip: 1
    loss: {attractor: 0.5, affinity: 0.5}
    count_silent_speakers: false
    bridge: 0.5
    buffers: [30, 80, 160, 300, 300, 500, 500, 800]
    splits: [2]
    scatter_probability: 0.5
    arrival_probability: 0.3
    stream_chunks: [10, 10, 10, null]
runtime: {save_seconds: 120}
trained_speakers: 8
decoding: # chosen on the model card's tuning sets; with --dev, stage 8 tunes the last three on yours
  strategy: quota
  buffer: 60
  existence_threshold: 0.65
  known_threshold: 0.3
  threshold: 0.35
  overlap_threshold: 0.5
  median: 5
sweep: {strategies: [quota], buffer_sizes: [60], extra_chunk_sizes: []}
scoring: {overlap_thresholds: [0.4, 0.5], medians: [1, 5]}
