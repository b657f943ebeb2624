# @package _global_
# The model of `quakesift fit`: the best blend of several methods, chosen on the training records of
# each fold.
defaults:
  - override /data: geothermal
  - override /transform: raw
  - override /model: auto
  - override /protocol: random
