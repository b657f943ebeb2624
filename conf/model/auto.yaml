name: auto
budget_s: null      # seconds for each fit; null is no limit, and repeats exactly for a seed
candidates: null    # such as [shape_trees,kim2021_forest]; null is the usual ones of docs/fit.md
review_below: 0.75  # a label with a lower probability is marked for review
# How records are prepared. null is chosen from the training records, inside each fold.
span_s: null        # the seconds to keep, or whole
align: null         # onset, or the seconds from a record's start at which the span starts
highpass_hz: null   # 0 is no filter
