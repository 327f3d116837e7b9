# The `large` model. It shares its data with `small`.
include: [../real_turns/recipe.yaml]
name: real_turns_large
base: real_turns
features: {filterbanks: true}
network:
  voices: {campplus: true, telephone: false, repooling: 32}
  guidance: {wideband: [0.27, 0.63, 0, 0.1], narrowband: [0.19, 0.51, 0.18, 0.12], centring: 0.75}
train:
  start: large
  attractors: {frozen: [], repeats: {long_lively: 2, long_crowds: 2}, epochs: 16, rate: 2e-3, spread: 2.5}
decoding: {buffer: 100, existence_threshold: 0.6, known_threshold: 0.3, threshold: 0.4, overlap_threshold: 0.4}
sweep: {buffer_sizes: [100]}
