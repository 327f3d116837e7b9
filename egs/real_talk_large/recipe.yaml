# The `large` model. It shares its data and its front end with `small`, and runs CAM++ beside that.
include: [../real_talk/recipe.yaml]
name: real_talk_large
base: real_talk
features: {filterbanks: true}
network:
  voices: {campplus: true, telephone: false}
  guidance: {wideband: [0.3, 0.7, 0], narrowband: [0.2, 0.55, 0.25], centring: 0.75}
train:
  attractors: # the sets that are stored with CAM++'s channels
    sets: [more_talks, more_crowds, more_lively, more_acted, more_calls, more_meetings, more_distant]
    repeats: {more_acted: 2, more_calls: 2}
    epochs: 18
    spread: 2.5
decoding: {buffer: 100, existence_threshold: 0.7, known_threshold: 0.45}
sweep: {buffer_sizes: [100]}
