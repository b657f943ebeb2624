# Quantiles of the waveform in many intervals, as in QUANT (Dempster et al. 2024).
interval_quantiles:
  series: [samples, slope, curvature, spectrum]  # Other choices are level, power and bands.
  depth: 6  # The number of interval lengths: the whole series, its halves, its quarters and so on.
  quantiles: 8  # The maximum number of quantiles per interval.
