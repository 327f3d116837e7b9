# The `small` model. Its card gives the command and the data.
include:
  - ../../conf/network/voices.yaml
  - ../../conf/simulation/real_talk.yaml
name: real_talk
corpora:
  simulated_rooms: {role: rooms, script: simulated_rooms, options: {rooms: 100, prefix: 0room}}
  measured_rooms: {role: rooms, script: audio_folder, paths: [measured_rooms]}
paths: {measured_rooms: null}
network:
  voices: {telephone: true}
  guidance: {wideband: [0.2, 0.8, 0], narrowband: [0.25, 0.5, 0.25], centring: 0.6}
simulation:
  valid_share: 0.04
  common: {valid_count: 24}
  sets:
    talks: {count: 1600}
    lively: {count: 800}
    acted: {count: 800}
    calls: {count: 2400}
    meetings: {count: 6400}
    distant: {count: 4800}
    music: {count: 1100}
    dense_talks: {count: 10800}
    dense_lively: {count: 3600}
    dense_calls: {count: 3200}
    dense_acted: {count: 2100}
    mixed_talks: {count: 3400}
    mixed_lively: {count: 1100}
    mixed_calls: {count: 1200}
    mixed_acted: {count: 500}
    more_talks: {count: 170, valid_count: 6}
    more_crowds: {count: 140, valid_count: 6}
    more_lively: {count: 120, valid_count: 6}
    more_acted: {count: 240, valid_count: 6}
    more_calls: {count: 240, valid_count: 6}
    more_meetings: {count: 160, valid_count: 6}
    more_distant: {count: 140, valid_count: 6}
    close_talks: {count: 420, valid_count: 6}
    close_crowds: {count: 250, valid_count: 6}
    close_meetings: {count: 160, valid_count: 6}
    new_talks: {count: 160, valid_count: 6}
    new_crowds: {count: 120, valid_count: 6}
    new_lively: {count: 160, valid_count: 6}
    new_calls: {count: 200, valid_count: 6}
    new_meetings: {count: 120, valid_count: 6}
  imitated: [dense_talks, dense_lively, dense_calls, dense_acted]
  imitated_as_mixed: [mixed_talks, mixed_lively, mixed_calls, mixed_acted]
  with_campplus: [more_talks, more_crowds, more_lively, more_acted, more_calls, more_meetings, more_distant,
                  close_talks, close_crowds, close_meetings]
train:
  start: telephone
  voices:
    sets: [talks, lively, acted, calls, meetings, distant, music, dense_talks, dense_lively, dense_calls, dense_acted,
           mixed_talks, mixed_lively, mixed_calls, mixed_acted]
    repeats: {calls: 2, music: 2, dense_lively: 2, dense_acted: 2,
              mixed_talks: 2, mixed_lively: 2, mixed_calls: 2, mixed_acted: 2}
    epochs: 2
    average: 1
    batch_size: 32
    chunk: 12
    optimizer: muon
    schedule: linear
    rate: 1e-3
    warmup: 50
    decay_share: 0.8
    weight_decay: 0.05
    clip: 1
    loss: {front_affinity: 3, distillation: 0.6, imitation: 5}
    count_silent_speakers: false
    bridge: 0.6
    stream_chunks: [10, 10, 10, 10, 10, 5, null]
  attractors:
    sets: [more_talks, more_crowds, more_lively, more_acted, more_calls, more_meetings, more_distant,
           new_talks, new_crowds, new_lively, new_calls, new_meetings]
    repeats: {more_calls: 2}
    epochs: 30
    average: 1
    batch_size: 12
    optimizer: muon
    schedule: linear
    rate: 3e-3
    warmup: 30
    decay_share: 0.7
    weight_decay: 0.1
    clip: 1
    loss: {attractor: 0.5, affinity: 0.5}
    count_silent_speakers: false
    bridge: 0.6
    buffers: [30, 80, 160, 300, 300, 500, 500, 800]
    scatter_probability: 0.5
    arrival_probability: 0.2
    stream_chunks: [10, 10, 10, null]
runtime: {save_seconds: 120}
trained_speakers: 8
decoding: {strategy: quota, buffer: 60, existence_threshold: 0.65, known_threshold: 0.3}
sweep: {strategies: [quota], buffer_sizes: [60], extra_chunk_sizes: []}
# One value each, chosen on the model card's tuning sets; give several to tune them on your own.
scoring: {thresholds: [0.35], overlap_thresholds: [0.5], medians: [5]}
