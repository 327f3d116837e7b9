# What --download adds.
download:
  archives:
    VoxConverse_references: https://github.com/joonson/voxconverse/archive/master.zip
    VoxConverse_dev: https://www.robots.ox.ac.uk/~vgg/data/voxconverse/data/voxconverse_dev_wav.zip
    VoxConverse_test: https://www.robots.ox.ac.uk/~vgg/data/voxconverse/data/voxconverse_test_wav.zip
