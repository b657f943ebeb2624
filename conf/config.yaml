defaults:
  - _self_
  - data: geothermal
  - transform: raw
  - model: forest
  - protocol: ordered
  - trainer: cpu
  - callbacks: null
  - experiment: null
  - study: null

name: null        # what reports call the method; null is the experiment's or the model's name
seed: 0
output_dir: null  # null is hydra.run.dir if you set it, or outputs/<time>_<method>_<data>
# Fit the saved model again on every record. null does so where the protocol has several folds.
refit: null
# How an event's sensors give one label: Ma's vote, or a rule that is learned by cross-validation.
combine: vote
# The share of a class that may get a wrong label without a mark for review: a rate for every class,
# such as 0.01, or rates by class, such as {blast: 0.05}.
max_miss: null

# What classes stand for, where their names mislead: +roles.<class>=event, other or noise.
roles: {}

# Lightning callbacks for a network, by name: +callbacks.<name>._target_=...
callbacks: {}

tracking:
  enabled: true
  experiment: quakesift
  parent_run_id: null
