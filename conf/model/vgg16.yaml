# VGG13 with a third convolution in each of its last three blocks.
defaults:
  - vgg13
  - _self_

blocks: [[32, 32], [64, 64], [128, 128, 128], [256, 256, 256], [512, 512, 512]]
