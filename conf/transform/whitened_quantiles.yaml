# Whiten each record, and take quantiles of its amplitude and power. See quantiles.yaml.
whiten: {}
interval_quantiles:
  series: [level, power]
  depth: 5
  quantiles: 6
