"""Train/test splits, scores, confidence intervals and significance tests.

The modules are plain functions over pandas tables and NumPy arrays:

- `grouping` finds the records that must stay in the same fold, and `splits` makes the folds.
- `metrics` scores a table of predictions, with the confidence intervals of `intervals`.
- `paired` compares two methods, and `leaderboard` ranks many.
- `claims` turns confidence intervals into verdicts on a paper's claims.
- `voting` combines the labels of an event's sensors.
- `conformal` sets the probability thresholds that limit a class's miss rate.
- `detections` scores events that were detected in continuous records.
"""
