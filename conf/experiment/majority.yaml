# @package _global_
# The baseline that every method must beat. It always predicts the most common training class.
defaults:
  - override /model: majority
