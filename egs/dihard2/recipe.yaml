include: ../../conf/paper.yaml
name: dihard2
corpora:
  dihard2_dev: {role: dev, script: dihard2, paths: [LDC2021S10, LDC2021S11], options: {recordings: 192}}
  dihard2_eval: {role: test, script: dihard2, paths: [LDC2022S06, LDC2022S07], options: {recordings: 194}}
scoring: {collar: 0, use_uem: true}
quoted:
  dihard2_eval:
    source: >-
      Xue et al. (2021), "Online Streaming End-to-End Neural Diarization Handling Overlapping Speech and Flexible
      Numbers of Speakers".
    offline: 32.9
    grid:
      uniform: {10: 52.4, 50: 39.3, 100: 36.8}
      fifo: {10: 57.2, 50: 41.1, 100: 37.0}
      kld: {10: 52.6, 50: 40.8, 100: 37.7}
      weighted-kld: {10: 50.3, 50: 37.9, 100: 36.0}
    oracle:
      FLEX-STB, 100 s buffer, 1 s chunks: 25.8
      UIS-RNN-SML: 27.3
      DIHARD II baseline, offline: 26.0
