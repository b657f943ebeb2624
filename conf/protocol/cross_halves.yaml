# Wei et al. 2020, table 1: split each class into halves, and train once on each pairing of halves.
defaults:
  - _shared
  - _self_

name: cross_halves
