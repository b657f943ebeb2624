# @package _global_
defaults:
  - my_spectrum
  - override /hydra/sweeper: search

hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 8
    params:
      transform.spectrum.bins: tag(log, int(interval(4, 64)))
      model.norm: choice(1, 2)
