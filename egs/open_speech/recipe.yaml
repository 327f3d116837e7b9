# Real voices from any folders. This is how the model `telephone` was trained:
#   ./run.sh --recipe open_speech --speech DIR --noise DIR --dev DIR --test DIR
include:
  - ../../conf/network/small.yaml
  - ../../conf/simulation/conversations.yaml
  - ../../conf/simulation/varied.yaml
  - ../../conf/train/small.yaml
  - ../../conf/sweep.yaml
name: open_speech
corpora:
  rooms: {role: rooms, script: simulated_rooms, options: {rooms: 600}}
simulation:
  valid_share: 0.04
  common: {valid_count: 80}
  sets:
    pairs: {speakers: [2], count: 6400, conversation: {duration: 12, turn: 2.2}}
    talks: {speakers: [1, 2, 2, 2, 3, 3, 3, 4, 4], count: 84000}
    calls: # separate rooms and lines, long gaps
      speakers: [1, 2, 2, 2, 2]
      count: 24000
      conversation: {turn: 2.6, gap: 1.2, overlap_probability: 0.15, backchannel_probability: 0.15}
      reverb_probability: 0.25
      snr_db: [10, 15, 20, 25, 30, 35, 40, 50]
      augmentation:
        {speed_jitter: 0.035, speaker_gain_db: 5, segment_gain_db: 3, telephone_probability: 0.6, shared_room_probability: 0}
    meetings: # more voices, more overlap
      speakers: [2, 2, 3, 3, 4, 4, 5, 6]
      count: 28000
      conversation: {turn: 4.5, pause: 0.3, overlap: 0.9, overlap_probability: 0.45, backchannel_probability: 0.4}
      reverb_probability: 0.65
      augmentation: {speed_jitter: 0.035, speaker_gain_db: 4, segment_gain_db: 3, telephone_probability: 0}
    varied_talks: {count: 66000}
    varied_calls: {count: 42000}
    varied_meetings: {count: 66000}
    varied_long: {count: 600, valid_count: 8}
train:
  two_speakers: {sets: [pairs], batch_size: 12, splits: [1]}
  multi_speaker: {sets: [talks, calls, meetings], rate: 1.5e-3, decay_share: 0.85}
  robust: {sets: [varied_talks, varied_calls, varied_meetings]}
  adapt: # brief: a longer one learns the development set by heart, and then nothing can be tuned on it
    sets: [varied_long]
    batch_size: 4
    chunk: 75
    bridge: 0.7
    splits: [1, 2, 3, 3, 3, 7, 25]
    scatter_probability: 0.7
runtime: {workers: 1, save_seconds: 120}
decoding: {strategy: quota, buffer: 50, existence_threshold: 0.9} # high, as expressive voices are easily split
sweep:
  strategies: [uniform, fifo, kld, weighted-kld, quota]
  buffer_sizes: [10, 25, 100]
  extra_chunk_sizes: [2, 10]
scoring: {thresholds: [0.2, 0.3, 0.4], overlap_thresholds: [0.6, 0.7], medians: [1, 11]}
