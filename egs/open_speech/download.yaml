# What --download adds: mini LibriSpeech, MUSAN and simulated room responses. Dev and test are conversations
# simulated from the speakers of dev-clean-2, unless --dev and --test name real ones.
download:
  archives:
    OpenSLR31_train: 31/train-clean-5.tar.gz
    OpenSLR31_dev: 31/dev-clean-2.tar.gz
    OpenSLR17: 17/musan.tar.gz
    OpenSLR26: 26/sim_rir_8k.zip
corpora:
  speech:
    {role: speech, script: speaker_folders, paths: [OpenSLR31_train], options: {subfolder: LibriSpeech/train-clean-5}}
  noise: {role: noise, script: musan, paths: [OpenSLR17]}
  rooms: null
  simulated_rirs: {role: rooms, script: audio_folder, paths: [OpenSLR26]} # files; `simulated_rooms` makes its own
  dev:
    role: dev
    note: &note Simulated conversations of the speakers of LibriSpeech's dev-clean-2.
    script: simulated_conversations
    paths: [OpenSLR31_dev]
    options: &options
      part: dev
      subfolder: LibriSpeech/dev-clean-2
      conversations:
        style: conversation
        count: 24
        speakers: [1, 2, 2, 2, 3, 3, 4, 4]
        conversation: {duration: 150, pause: 0.4}
        snr_db: [10, 15, 20, 25]
        augmentation: {level_db: [-32, -24], speaker_gain_db: 2, shared_room_probability: 1}
  test: {role: test, script: simulated_conversations, paths: [OpenSLR31_dev], options: {<<: *options, part: test}, note: *note}
