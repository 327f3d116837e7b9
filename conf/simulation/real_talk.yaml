# Wideband and telephone conversations of one to eight people, among music and other sounds. Each kind comes short,
# for the front end, and long, for the attractors. Recipes add the amounts.
include: [conversations.yaml]
vad: {min_length: 0.25, unvoiced: 0.24}
simulation:
  common:
    conversation: {duration: 12, turn: 2.6, dominance: 0.5, hold_probability: 0.15, lull_probability: 0.05, lull: 4}
    snr_db: [6, 10, 14, 18, 22, 26, 30, 40]
    augmentation:
      levelling: 0.55
      speaker_equalizer_db: 2.5
      telephone_probability: 0.04
      narrowband_probability: 0.33
      codec_probability: 0.05
      shared_room_probability: 1
      closeness_db: 10
      distortion_probability: 0.08
    delivery: {semitones: 0.8, colour_db: 1, swell_db: 1.5, effort_db: 1}
    background:
      {events: 12, event_db: [-32, -2], pause_probability: 0.5, music_probability: 0.08, bystander_probability: 0.06}
    casting: {alike_probability: 0.4, favour: {fillets: 3}}
  sets:
    talks: &talks
      speakers: [1, 2, 3, 3, 4, 4]
    lively: &lively # one studio, and a tone that changes from phrase to phrase
      speakers: [1, 2, 2, 3, 3, 4]
      reverb_probability: 0.35
      snr_db: [12, 18, 22, 26, 30, 40]
      augmentation: {speed_jitter: 0.03, speaker_equalizer_db: 1, segment_gain_db: 3.5, narrowband_probability: 0.08}
      delivery: {semitones: 2.8, colour_db: 2, swell_db: 2.5, effort_db: 2}
      casting: &lively_cast {favour: {fillets: 20}}
    acted: &acted # actors, whose emotion changes from phrase to phrase
      speakers: [1, 2, 2, 3, 3, 4]
      reverb_probability: 0.2
      snr_db: [12, 18, 22, 26, 30, 40]
      augmentation: {speaker_equalizer_db: 1, neighbour_probability: 0.8, narrowband_probability: 0.12}
      delivery: {semitones: 1.1}
      background: {music_probability: 0.03}
      casting: &actors {favour: {crema: 200, banglaser: 200, fillets: 200}}
    calls: &calls # separate rooms and lines, long gaps, music on hold
      speakers: [1, 2, 2, 2, 2, 2]
      conversation: &call_turns
        gap: 1.2
        overlap_probability: 0.15
        backchannel_probability: 0.12
        hold_probability: 0.25
        lull_probability: 0.12
      reverb_probability: 0.3
      snr_db: [12, 16, 20, 25, 30, 35, 40, 50, 60]
      augmentation:
        speaker_gain_db: 5
        segment_gain_db: 2.5
        speaker_equalizer_db: 5
        telephone_probability: 0.6
        narrowband_probability: 0.85
        codec_probability: 0.22
        shared_room_probability: 0
        closeness_db: 20
        distortion_probability: 0.35
      delivery: {semitones: 1.6, colour_db: 1.5, swell_db: 2.5}
      background:
        {events: 22, event_db: [-35, 0], murmur_probability: 0.18, music_probability: 0.1, bystander_probability: 0.25}
    meetings: &meetings # one voice often leads, and the others break in, some from far away
      speakers: [1, 2, 2, 3, 3, 4, 4]
      conversation: &meeting_turns
        turn: 3.6
        pause: 0.45
        overlap: 1.1
        overlap_probability: 0.45
        backchannel_probability: 0.4
        dominance: 1
        hold_probability: 0.25
        lull_probability: 0.08
        lull: 7
      reverb_probability: 0.7
      snr_db: [10, 14, 18, 22, 26, 30, 35, 40, 45, 50]
      augmentation:
        level_db: [-55, -20]
        speaker_gain_db: 4
        segment_gain_db: 3.5
        telephone_probability: 0
        narrowband_probability: 0.1
        closeness_db: 18
      delivery: {semitones: 1.8, colour_db: 2, swell_db: 3, effort_db: 1.5}
      background: &meeting_sounds
        events: 24
        event_db: [-30, 2]
        pause_probability: 0.7
        murmur_probability: 0.06
        bystander_probability: 0.3
        music_probability: 0.02
    distant: &distant # a heated meeting around one microphone, from which some sit far away
      <<: *meetings
      speakers: [2, 3, 3, 4, 4]
      conversation: &heated_turns
        {<<: *meeting_turns, turn: 3, overlap: 1.8, overlap_probability: 0.7, lull_probability: 0.03}
      reverb_probability: 1
      augmentation:
        speaker_gain_db: 6.5
        segment_gain_db: 4
        telephone_probability: 0
        narrowband_probability: 0.05
      background: {events: 24, pause_probability: 0.7, bystander_probability: 0, music_probability: 0}
    music: # mostly nobody
      speakers: [1, 2]
      conversation: {lull_probability: 0.33, lull: 8}
      reverb_probability: 0.2
      snr_db: [15, 25, 40, 60]
      augmentation: {telephone_probability: 0.25, narrowband_probability: 0.3, codec_probability: 0.15}
      background: {events: 6, music_probability: 1, bystander_probability: 0}
    # For imitating CAM++: nearly all single speech, and the rarer voices more often. CAM++ is costly to run, so what it
    # hears in the clean phrases serves several takes.
    dense_talks: &dense_talks
      <<: *talks
      takes: 3
      speakers: [3, 4]
      conversation: &dense_turns
        {gap: 0.2, pause: 0.2, overlap_probability: 0.15, backchannel_probability: 0.05, lull_probability: 0}
      augmentation: {speed: [0.8, 1.22]}
      casting: &rare_cast {favour: {cv: 2}}
    dense_lively: &dense_lively
      <<: *lively
      takes: 3
      speakers: [2, 3, 4]
      conversation: *dense_turns
      casting: {favour: {cv: 2, crema: 10, banglaser: 10, fillets: 20}}
    dense_calls: &dense_calls
      <<: *calls
      takes: 3
      speakers: [3, 4]
      conversation: *dense_turns
      casting: *rare_cast
    dense_acted: &dense_acted {<<: *acted, takes: 3, speakers: [2, 3, 4], conversation: *dense_turns}
    # The same, for imitating what it hears in the mixture.
    mixed_talks: {<<: *dense_talks, takes: 1}
    mixed_lively: {<<: *dense_lively, takes: 1}
    mixed_calls: {<<: *dense_calls, takes: 1}
    mixed_acted: {<<: *dense_acted, takes: 1}
    # The long kinds, for the attractors.
    more_talks: &more_talks
      <<: *talks
      speakers: [1, 2, 2, 3, 3, 4]
      conversation: {duration: 60, turn: 3.6}
      casting: &long_cast {min_speech: 20}
    more_crowds: &more_crowds
      <<: *talks
      speakers: [4, 5, 6, 7, 8, 8]
      conversation: {duration: 100, turn: 3.2, lull_probability: 0.02}
      casting: {min_speech: 12}
    more_lively: &more_lively
      <<: *lively
      speakers: [1, 1, 2, 2, 3, 3, 4, 5]
      conversation: {duration: 60, turn: 3.2}
      casting: {<<: [*long_cast, *lively_cast]}
    more_acted:
      <<: *acted
      speakers: [1, 1, 2, 2, 3, 3, 4, 5]
      conversation: {duration: 60, turn: 3.2}
      casting: {<<: [*long_cast, *actors]}
    more_calls: &more_calls
      <<: *calls
      speakers: [1, 2, 2, 2, 2, 3]
      conversation: {<<: *call_turns, duration: 60}
      casting: {min_speech: 15}
    more_meetings: &more_meetings
      <<: *meetings
      speakers: [1, 2, 3, 3, 4, 4, 5, 6]
      conversation: {<<: *meeting_turns, duration: 60}
      casting: {min_speech: 15}
      background: {<<: *meeting_sounds, bystander_probability: 0.1}
    more_distant:
      <<: *distant
      speakers: [2, 3, 3, 4, 4, 5]
      conversation: {<<: *heated_turns, duration: 60}
      casting: {min_speech: 15}
    # Like voices at their own speed, which would otherwise set them apart. Common Voice has one person under many ids.
    close_talks: &close_talks
      speakers: [1, 2, 2, 3, 3, 4, 4]
      conversation: &steady_turns {duration: 90, turn: 4.4, lull_probability: 0.02}
      reverb_probability: 0.45
      snr_db: [10, 14, 18, 22, 26, 30, 40]
      augmentation: &own_voices
        speed: [1, 1]
        speed_jitter: 0
        speaker_equalizer_db: 0.7
        telephone_probability: 0.02
        narrowband_probability: 0.55
      delivery: {semitones: 0.3, colour_db: 0.6, swell_db: 1, effort_db: 0.5}
      background: {events: 5, music_probability: 0.02, bystander_probability: 0.02}
      casting: {min_speech: 28, alike_probability: 0.3, same_person: 0.7, favour: {cv: 0.001, libri: 3, crema: 0.3}}
    close_crowds:
      <<: *close_talks
      speakers: [3, 4, 5, 6, 7, 8, 8]
      conversation: {<<: *steady_turns, duration: 130, turn: 3.8}
      augmentation: {<<: *own_voices, narrowband_probability: 0.1}
      casting: {min_speech: 18, alike_probability: 0.4, same_person: 0.58, favour: {libri: 3, crema: 0.3}}
    close_meetings:
      <<: *more_meetings
      conversation: {<<: *meeting_turns, duration: 75}
      augmentation: {<<: *own_voices, level_db: [-55, -20], segment_gain_db: 3.5, narrowband_probability: 0.1}
      casting: {min_speech: 20, alike_probability: 0.2, same_person: 0.55}
    # Voices that the front end has not heard, as a user's are.
    new_talks: {<<: *more_talks, held_out: true, casting: &new_cast {min_speech: 15}}
    new_crowds: {<<: *more_crowds, held_out: true}
    new_lively: {<<: *more_lively, held_out: true, casting: {<<: *new_cast, favour: {crema: 4, banglaser: 4}}}
    new_calls: {<<: *more_calls, held_out: true}
    new_meetings: {<<: *more_meetings, held_out: true}
