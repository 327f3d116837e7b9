# Where your corpora are, for the callhome, dihard2, ami and voxconverse recipes. Give each unpacked delivery's top
# folder, as an absolute path; letter case and disc folders below it do not matter.
paths:
  # Training, for callhome and dihard2
  LDC98S75: # Switchboard-2 Phase I
  LDC99S79: # Switchboard-2 Phase II
  LDC2002S06: # Switchboard-2 Phase III
  LDC2001S13: # Switchboard Cellular Part 1
  LDC2004S07: # Switchboard Cellular Part 2
  LDC2006S44: # NIST SRE 2004
  LDC2011S01: # NIST SRE 2005, training
  LDC2011S04: # NIST SRE 2005, test
  LDC2011S09: # NIST SRE 2006, training
  LDC2011S10: # NIST SRE 2006, test part 1
  LDC2012S01: # NIST SRE 2006, test part 2
  LDC2011S05: # NIST SRE 2008, training
  LDC2011S08: # NIST SRE 2008, test
  OpenSLR15: # speaker_list.tgz: who speaks in the SRE files
  OpenSLR17: # musan.tar.gz
  OpenSLR26: # sim_rir_8k.zip

  # callhome
  LDC2001S97: # NIST SRE 2000; only disk 8 is read
  OpenSLR10: # sre2000-key.tar.gz: the reference

  # dihard2. With a challenge release (LDC2019E31 dev, LDC2019E32 eval), give its folder for both halves.
  LDC2021S10: # development, eleven sources
  LDC2021S11: # development, SEEDLingS
  LDC2022S06: # evaluation, eleven sources
  LDC2022S07: # evaluation, SEEDLingS

  # ami, which needs nothing else
  AMI: # amicorpus, with <meeting>/audio/<meeting>.Mix-Headset.wav
  AMI_setup: # a copy of github.com/BUTSpeechFIT/AMI-diarization-setup: the split and the references

  # voxconverse
  VoxConverse_dev: # voxconverse_dev_wav.zip
  VoxConverse_test: # voxconverse_test_wav.zip
  VoxConverse_references: # a copy of github.com/joonson/voxconverse
