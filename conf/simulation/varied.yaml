# Conversations that are less tidy than read speech: voices that vary, lulls, and sounds that are not speech.
# They are for the `robust` phase, on top of conversations.yaml. Recipes add the amounts.
simulation:
  sets:
    varied_talks:
      speakers: [1, 2, 2, 3, 3, 3, 4, 4, 4]
      conversation: {dominance: 0.4, hold_probability: 0.15, lull_probability: 0.04}
      snr_db: [6, 10, 14, 18, 22, 26, 30, 40]
      augmentation: {speaker_equalizer_db: 3, closeness_db: 6, distortion_probability: 0.1}
      delivery: {speaker_semitones: 1.2, semitones: 0.7, colour_db: 1, swell_db: 1.5}
      background: {events: 10, event_db: [-32, -4], pause_probability: 0.4, murmur_probability: 0.03}
    varied_calls: # separate rooms and lines, long gaps
      speakers: [1, 2, 2, 2, 2, 2]
      conversation:
        turn: 2.6
        gap: 1.3
        overlap_probability: 0.15
        backchannel_probability: 0.12
        dominance: 0.5
        hold_probability: 0.25
        lull_probability: 0.12
      reverb_probability: 0.35
      snr_db: [12, 16, 20, 25, 30, 35, 40, 50, 60]
      augmentation:
        speaker_gain_db: 5
        segment_gain_db: 2.5
        speaker_equalizer_db: 5
        telephone_probability: 0.6
        shared_room_probability: 0
        closeness_db: 20
        distortion_probability: 0.4
      delivery: {speaker_semitones: 1.2, semitones: 1.6, colour_db: 1.5, swell_db: 2.5}
      background: {events: 24, event_db: [-35, 0], pause_probability: 0.6, murmur_probability: 0.25}
    varied_meetings: &meetings # one voice often leads, and the others break in
      speakers: [1, 1, 2, 2, 3, 3, 4, 4, 5]
      conversation: &meeting_turns
        turn: 4
        pause: 0.45
        overlap: 0.9
        overlap_probability: 0.4
        backchannel_probability: 0.35
        dominance: 1.1
        hold_probability: 0.3
        lull_probability: 0.08
        lull: 8
      reverb_probability: 0.75
      snr_db: [10, 14, 18, 22, 26, 30, 35, 40]
      augmentation:
        level_db: [-58, -20]
        speaker_gain_db: 4
        segment_gain_db: 3.5
        speaker_equalizer_db: 3
        telephone_probability: 0
        closeness_db: 20
        distortion_probability: 0.1
      delivery: {speaker_semitones: 1.2, semitones: 1.9, colour_db: 2.2, swell_db: 3}
      background: {events: 30, event_db: [-30, 3], pause_probability: 0.7, murmur_probability: 0.05}
    varied_long: # to deal out into inputs like a full buffer
      <<: *meetings
      speakers: [1, 2, 2, 3, 3, 4, 4, 5]
      conversation: {<<: *meeting_turns, duration: 75, dominance: 0.7}
      delivery: {speaker_semitones: 1.2, semitones: 1.5, colour_db: 1.6, swell_db: 2.5}
