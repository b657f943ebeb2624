# Wei et al. 2020, table 1: each class is halved, and each pairing of halves trains once.
defaults:
  - _shared
  - _self_

name: cross_halves
