# The `large` model. It shares its data and its front end with `small`, and runs CAM++ beside that.
include: [../real_talk/recipe.yaml]
name: real_talk_large
base: real_talk
features: {filterbanks: true}
network:
  voices: {campplus: true, telephone: false, repooling: 32}
  guidance: {wideband: [0.27, 0.63, 0, 0.1], narrowband: [0.19, 0.51, 0.18, 0.12], centring: 0.75}
train:
  repooling:
    sets: [more_talks, more_crowds, more_lively, more_acted, more_calls, more_meetings, more_distant]
    epochs: 12
    average: 1
    batch_size: 6
    schedule: linear
    rate: 4e-3
    warmup: 30
    decay_share: 0.7
    weight_decay: 0.05
    clip: 1
  attractors: # the sets that are stored with CAM++'s channels
    sets: [more_talks, more_crowds, more_lively, more_acted, more_calls, more_meetings, more_distant,
           close_talks, close_crowds, close_meetings]
    repeats: {more_acted: 2, more_calls: 2}
    epochs: 24
    batch_size: 8
    splits: [2]
    arrival_probability: 0.3
    spread: 2.5
decoding: {buffer: 100, existence_threshold: 0.75, known_threshold: 0.35}
scoring: {thresholds: [0.4], overlap_thresholds: [0.4]}
sweep: {buffer_sizes: [100]}
