# Every stage in minutes, with nothing to download.
include: [../../conf/network/small.yaml, ../../conf/simulation/conversations.yaml, ../../conf/train/brief.yaml, ../../conf/sweep.yaml]
name: mini
corpora:
  voices: {role: speech, script: synthetic_voices, options: {voices: 240, clips: 10}, note: Synthetic voices (eSpeak NG).}
  noise: {role: noise, script: generated_noise, options: {clips: 40}}
  rooms: {role: rooms, script: simulated_rooms, options: {rooms: 60}}
  dev:
    role: dev
    note: &note >-
      Simulated conversations of synthetic voices (eSpeak NG), with generated noise and rooms. They say nothing about
      real speech.
    script: simulated_conversations
    options:
      part: dev
      conversations: &conversations
        style: conversation
        count: 12
        speakers: [1, 2, 2, 2, 3, 3, 4, 4]
        conversation: {duration: 90, turn: 3.5, pause: 0.4, overlap_probability: 0.3}
        snr_db: [15, 20, 25]
        augmentation: {level_db: [-32, -24], speaker_gain_db: 2, shared_room_probability: 1}
  test:
    role: test
    note: *note
    script: simulated_conversations
    options: {part: test, conversations: {<<: *conversations, count: 16}}
simulation:
  common:
    valid_count: 40
    snr_db: [10, 15, 20, 25, 30]
    augmentation: {speed: [0.92, 1.08], level_db: [-36, -20], speaker_equalizer_db: 0, channel_equalizer_db: 0, telephone_probability: 0}
  sets:
    pairs: {speakers: [2], count: 2400, conversation: {duration: 12}}
    groups: {speakers: [1, 2, 2, 3, 3, 4, 4], count: 8000}
train:
  two_speakers: {sets: [pairs]}
  multi_speaker: {sets: [groups]}
  adapt: {epochs: 3}
runtime: {workers: 1}
decoding: {buffer: 50}
sweep:
  strategies: [uniform, fifo, kld, weighted-kld, quota]
  buffer_sizes: [10, 25, 50]
  extra_chunk_sizes: [0.5, 2, 10]
scoring: {thresholds: [0.2, 0.3, 0.4, 0.5], overlap_thresholds: [0.5, 0.7], medians: [1, 11]}
