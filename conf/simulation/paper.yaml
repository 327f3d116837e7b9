# The published mixtures: 100,000 for each speaker count.
vad: {padding: 0.2, min_length: 1.5, max_length: 10}
simulation:
  valid_share: 0.1
  split_seed: 777
  common:
    style: mixture
    count: 100000
    valid_count: 500
    seed: 777
    utterances: [10, 20]
    reverb_probability: 0.5
    snr_db: [5, 10, 15, 20]
  sets:
    ns1: {speakers: [1], beta: 2}
    ns2: {speakers: [2], beta: 2}
    ns3: {speakers: [3], beta: 5}
    ns4: {speakers: [4], beta: 9}
