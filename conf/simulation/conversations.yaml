# Conversations with turn-taking, augmented so that a few hundred voices stand for many. Recipes add the sets.
vad: {range_db: 32, padding: 0.03, min_length: 0.4}
simulation:
  common:
    style: conversation
    conversation: {duration: 24, turn: 3.2, pause: 0.4, variety: 0.45}
    reverb_probability: 0.5
    noise_probability: 0.92
    snr_db: [5, 10, 12, 15, 18, 20, 25, 30, 40]
    augmentation:
      speed: [0.85, 1.17]
      speed_jitter: 0.015
      level_db: [-55, -17]
      speaker_gain_db: 2.5
      segment_gain_db: 1.5
      speaker_equalizer_db: 4
      channel_equalizer_db: 3
      telephone_probability: 0.25
      shared_room_probability: 0.85
      neighbour_probability: 0.6
      varied_noise: true
