# @package _global_
# Wei et al. 2020, table 2 and figures 2, 3, 5 and 6: the images and their principal components.
defaults:
  - override /experiment: wei2020_image

study:
  png_dir: null  # A folder to export the image of every record to.
