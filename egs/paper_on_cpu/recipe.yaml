# The published network, features and losses, on any folder of real voices, in under three CPU hours:
#   ./run.sh --recipe paper_on_cpu --speech DIR --noise DIR --dev DIR --test DIR
include:
  - ../../conf/network/paper.yaml
  - ../../conf/simulation/conversations.yaml
  - ../../conf/sweep.yaml
name: paper_on_cpu
corpora:
  rooms: {role: rooms, script: simulated_rooms, options: {rooms: 200}}
network: {width: 128, feed_forward: 1024, dropout: 0} # no mixture is seen twice
simulation:
  valid_share: 0.04
  common: {valid_count: 48, reverb_probability: 0.35}
  sets:
    pairs: {speakers: [2], count: 44800, conversation: {duration: 12, turn: 2.2}}
    talks: {speakers: [1, 2, 2, 3, 3, 4, 4], count: 24000, conversation: {duration: 50}}
train:
  two_speakers: &phase # Muon, as Adam with the published warm-up would hardly have begun
    sets: [pairs]
    epochs: 1
    average: 1
    batch_size: 16
    chunk: 12
    optimizer: muon
    schedule: linear
    rate: 1.5e-3
    warmup: 100
    decay_share: 0.01
    weight_decay: 0.05
    clip: 1
    loss: {attractor: 1}
    count_silent_speakers: false
    bridge: 0.4
  multi_speaker: {<<: *phase, sets: [talks], batch_size: 6, chunk: 50, splits: [1, 1, 2, 4], rate: 1.2e-3, decay_share: 0.7}
  adapt: {<<: *phase, sets: [], epochs: 2, batch_size: 4, chunk: 50, rate: 1e-4, warmup: 5, decay_share: 0.6}
runtime: {save_seconds: 120}
sweep: {lookaheads: []}
quoted:
  test: # shown if the test folder has this name
    source: >-
      Xue et al. (2021), on CALLHOME, with the full network and schedule. That is other data, so compare the order of
      the figures and not their size.
    offline: 15.3
    grid:
      uniform: {10: 27.6, 50: 20.2, 100: 19.3}
      fifo: {10: 29.5, 50: 19.4, 100: 19.1}
      kld: {10: 30.0, 50: 22.3, 100: 20.9}
      weighted-kld: {10: 26.6, 50: 20.0, 100: 19.5}
