# @package _global_
# Wei et al. 2020, section 4.3: accuracy against the number of training records.
defaults:
  - override /experiment: wei2020_image

study:
  records: [50, 100, 200, 500]  # The training sizes to try, in addition to the whole training half.
  margin: 0.05  # 100 records are enough if they lose less balanced accuracy than this.
