# Meetings, broadcasts and calls on the timelines of real references, in which every clear voice is labelled. The short
# sets are for the speaker counter, and the long ones for the selector. Recipes add the amounts.
include: [conversations.yaml]
vad: {min_length: 0.25, unvoiced: 0.24}
paths: {ami: null, voxconverse: null}
simulation:
  common:
    style: reference
    references: [ami]
    speakers: [1, 2, 3, 4]
    conversation: {duration: 16, pause: 0.22}
    backchannels: {hum_probability: 0.25, laugh_probability: 0.07, softer_db: 10, filled_pause_probability: 0.1}
    snr_db: [10, 14, 18, 22, 26, 30, 35, 40, 45, 50]
    augmentation:
      level_db: [-55, -17]
      levelling: 0.55
      speaker_gain_db: 4
      segment_gain_db: 3
      speaker_equalizer_db: 4
      telephone_probability: 0
      narrowband_probability: 0.08
      codec_probability: 0.03
      shared_room_probability: 1
      closeness_db: 10
      distortion_probability: 0.06
    delivery: {semitones: 1.8, colour_db: 2, swell_db: 3, effort_db: 1.5}
    casting: {favour: {fillets: 4}}
    background:
      {events: 26, event_db: [-30, 2], pause_probability: 0.7, murmur_probability: 0.05, music_probability: 0.02}
  sets:
    headsets: &headsets
      reverb_probability: 0.6
      augmentation: {closeness_db: 28}
    rooms: &rooms # around one microphone
      reverb_probability: 1
      snr_db: [8, 12, 15, 18, 22, 26, 30, 35]
      augmentation: {closeness_db: 8, speaker_equalizer_db: 2.5}
    far: &far # little above the room's own noise
      <<: *rooms
      snr_db: [2, 4, 6, 8, 11, 14]
      augmentation: {closeness_db: 3, speaker_equalizer_db: 2.5}
      background: {events: 12, murmur_probability: 0}
    shows: &shows # broadcasts, debates and lectures
      references: [voxconverse]
      reverb_probability: 0.5
      conversation: {pause: 0.17}
      augmentation: {speaker_gain_db: 2.5, closeness_db: 20, codec_probability: 0.1, distortion_probability: 0.15}
      background: {events: 12, event_db: [-32, -4], music_probability: 0.12}
    lines: &lines # telephone calls
      speakers: [1, 2]
      reverb_probability: 0.3
      snr_db: [12, 16, 20, 25, 30, 35, 40, 50, 60]
      conversation: {pause: 0.17}
      augmentation:
        speaker_gain_db: 5
        speaker_equalizer_db: 5
        telephone_probability: 0.6
        narrowband_probability: 0.85
        codec_probability: 0.22
        shared_room_probability: 0
        closeness_db: 20
        distortion_probability: 0.35
      background: {events: 22, event_db: [-35, 0], murmur_probability: 0.2, music_probability: 0.08}
    service: &service # calls with long silences, which those references lack
      <<: *lines
      style: conversation
      references: []
      speakers: [1, 2, 2, 2]
      conversation: &service_turns
        turn: 2.6
        pause: 0.25
        gap: 1.5
        overlap_probability: 0.1
        hold_probability: 0.25
        lull_probability: 0.2
        lull: 5
    on_hold: # mostly nobody
      style: conversation
      references: []
      speakers: [1, 2]
      conversation: {turn: 2.6, lull_probability: 0.33, lull: 10}
      reverb_probability: 0.2
      snr_db: [15, 25, 40, 60]
      augmentation: {telephone_probability: 0.25, narrowband_probability: 0.3, codec_probability: 0.15}
      background: {events: 6, music_probability: 1}
    # The long kinds, for the selector.
    long_headsets: {<<: *headsets, conversation: {duration: 90}, casting: &long_cast {min_speech: 15}}
    long_rooms: {<<: *rooms, conversation: {duration: 90}, casting: *long_cast}
    long_far: {<<: *far, conversation: {duration: 90}, casting: *long_cast}
    long_shows:
      <<: *shows
      speakers: [1, 2, 3, 4, 5, 6, 7, 8]
      conversation: {duration: 120, pause: 0.17}
      casting: &like_cast {min_speech: 15, alike_probability: 0.4}
    long_lines: {<<: *lines, conversation: {duration: 60, pause: 0.17}, casting: *like_cast}
    long_service: {<<: *service, conversation: {<<: *service_turns, duration: 60}, casting: *like_cast}
    long_lively: # one studio, and a tone that changes from phrase to phrase
      conversation: {duration: 60}
      reverb_probability: 0.35
      augmentation: {speed_jitter: 0.03, speaker_equalizer_db: 1}
      delivery: {semitones: 2.8, effort_db: 2}
      casting: {min_speech: 20, favour: {fillets: 20}}
    long_crowds: # like voices at their own speed, which would otherwise set them apart
      style: conversation
      references: []
      speakers: [3, 4, 5, 6, 7, 8, 8]
      conversation: {duration: 130, turn: 3.8, pause: 0.4, dominance: 0.5, hold_probability: 0.15}
      reverb_probability: 0.45
      augmentation:
        {speed: [1, 1], speed_jitter: 0, speaker_gain_db: 2.5, speaker_equalizer_db: 0.7, narrowband_probability: 0.3}
      delivery: {semitones: 0.3, colour_db: 0.6, swell_db: 1, effort_db: 0.5}
      background: {events: 5}
      casting: {min_speech: 18, alike_probability: 0.4, same_person: 0.58, favour: {libri: 3}}
