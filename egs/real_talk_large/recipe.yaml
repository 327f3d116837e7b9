# The `large` model. It shares its data and its front end with `small`, and runs CAM++ beside that.
include: [../real_talk/recipe.yaml]
name: real_talk_large
base: real_talk
features: {filterbanks: true}
network:
  voices: {campplus: true}
  guidance: {wideband: [0.3, 0.7, 0], narrowband: [0.25, 0.6, 0.15], learnt_views: true}
train:
  attractors: # only the long sets are stored with CAM++'s channels
    sets: [long_talks, crowds, long_lively, long_acted, long_calls, long_meetings]
    repeats: {long_acted: 2, long_calls: 2}
    epochs: 18
    spread: 0
decoding: {buffer: 100, existence_threshold: 0.65, known_threshold: 0.45}
sweep: {buffer_sizes: [100]}
