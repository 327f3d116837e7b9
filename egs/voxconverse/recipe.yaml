# Real debates and news: a finished model is tuned on dev and swept on test. Nothing is trained.
include: [../../conf/corpora.yaml, ../../conf/sweep.yaml]
name: voxconverse
corpora:
  voxconverse_dev:
    role: dev
    script: voxconverse
    paths: [VoxConverse_dev, VoxConverse_references]
    options: {part: dev}
    note: &note VoxConverse 0.3 (Chung et al., 2020; CC BY 4.0 for research).
  voxconverse_test:
    {role: test, script: voxconverse, paths: [VoxConverse_test, VoxConverse_references], options: {part: test}, note: *note}
train: {start: default}
scoring: {collar: 0.25, use_uem: true}
