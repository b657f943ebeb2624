# The model of `quakesift fit`. It compares candidate methods and blends the best. See docs/fit.md.
name: auto
budget_s: null  # Seconds per fit. null is no limit, and then a seed always gives the same model.
candidates: null  # Such as [shape_trees,kim2021_forest]. null uses the default candidates.
review_below: 0.75  # A label with a lower probability is marked for review.
# How records are prepared. A null value is chosen from the training records of each fold.
span_s: null  # The seconds to keep of each record, or `whole`.
align: null  # Where that span starts: `onset`, or seconds after the start of the record.
highpass_hz: null  # The corner frequency of a high-pass filter. 0 means no filter.
