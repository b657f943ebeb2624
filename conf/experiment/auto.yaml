# @package _global_
# What `quakesift fit` trains: the best blend of several methods, chosen inside each training part.
defaults:
  - override /data: geothermal
  - override /transform: raw
  - override /model: auto
  - override /protocol: random
