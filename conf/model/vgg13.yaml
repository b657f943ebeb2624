# Ten convolutions and three dense layers. Their sizes give the 9.97 million weights of Ma et al.
# 2023, table 3.
defaults:
  - tfmc
  - _self_

blocks: [[32, 32], [64, 64], [128, 128], [256, 256], [512, 512]]
dense: [256, 64]
attention: false
