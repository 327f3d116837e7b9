include: ../../conf/paper.yaml
name: callhome
corpora:
  callhome1: {role: dev, script: callhome, paths: [LDC2001S97, OpenSLR10], options: {part: 1}, note: CALLHOME part 1.}
  callhome2: {role: test, script: callhome, paths: [LDC2001S97, OpenSLR10], options: {part: 2}, note: CALLHOME part 2.}
scoring: {collar: 0.25, use_uem: false}
quoted:
  callhome2:
    source: >-
      Xue et al. (2021), "Online Streaming End-to-End Neural Diarization Handling Overlapping Speech and Flexible
      Numbers of Speakers".
    offline: 15.3
    grid:
      uniform: {10: 27.6, 50: 20.2, 100: 19.3}
      fifo: {10: 29.5, 50: 19.4, 100: 19.1}
      kld: {10: 30.0, 50: 22.3, 100: 20.9}
      weighted-kld: {10: 26.6, 50: 20.0, 100: 19.5}
    by_count:
      FLEX-STB, 10 s chunks: {2: 10.0, 3: 14.0, 4: 21.1}
      BW-EDA-EEND, 10 s chunks: {2: 11.8, 3: 18.3, 4: 26.0}
