# The `large` model. It shares its plans with `small`.
include: [../real_turns/recipe.yaml]
name: real_turns_large
base: real_turns
features: {filterbanks: true}
network:
  voices: {campplus: true, telephone: false, repooling: 32}
  guidance: {wideband: [0.27, 0.63, 0, 0.1], narrowband: [0.19, 0.51, 0.18, 0.12], centring: 0.75}
simulation:
  with_campplus: [headsets, rooms, far, shows, lines, service, on_hold,
    long_headsets, long_rooms, long_far, long_shows, long_lines, long_service, long_lively, long_crowds]
train:
  start: large
  attractors: {spread: 2.5}
decoding: {buffer: 100, overlap_threshold: 0.4}
sweep: {buffer_sizes: [100]}
