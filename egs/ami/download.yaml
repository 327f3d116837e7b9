# What --download adds: the references, and then one microphone of each meeting that they list.
download:
  archives: {AMI_setup: "https://github.com/BUTSpeechFIT/AMI-diarization-setup/archive/main.zip"}
  folders: {AMI: "https://groups.inf.ed.ac.uk/ami/AMICorpusMirror/amicorpus"}
