name: auto
budget_s: null      # seconds for each fit; null tries everything, and repeats exactly for a seed
candidates: null    # such as [shape_trees,kim2021_forest]; null is all that docs/fit.md lists
review_below: 0.75  # a label with a lower probability is marked for review
