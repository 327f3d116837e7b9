# Real meetings with no licence fee: a finished model is adapted on AMI's training part, and swept.
include: [../../conf/corpora.yaml, ../../conf/sweep.yaml]
name: ami
corpora:
  ami_train: &part
    role: adapt
    script: ami
    paths: [AMI, AMI_setup]
    options: {part: train}
    note: The AMI Meeting Corpus (Carletta et al., 2006; CC BY 4.0) in its Full-corpus-ASR split, with BUT's references.
  ami_dev: {<<: *part, role: dev, options: {part: dev}}
  ami_test: {<<: *part, role: test, options: {part: test}}
train:
  start: default
  adapt: # as `eend-flex adapt` trains `small` and `large`, in larger batches; eda.yaml is for other networks
    epochs: 10
    average: 1
    batch_size: 8
    chunk: 60
    optimizer: adam
    schedule: linear
    rate: 1e-4
    warmup: 100
    clip: 1
    loss: {attractor: 0.5, affinity: 0.5}
    count_silent_speakers: false
    splits: [6]
    buffers: [80, 300, 500]
    scatter_probability: 0.5
    stream_chunks: [10]
runtime: {workers: 1}
scoring: {collar: 0, use_uem: true, thresholds: [0.2, 0.3, 0.4, 0.5, 0.6, 0.7]}
