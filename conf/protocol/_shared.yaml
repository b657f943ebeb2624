# The keys that all protocols have. A protocol splits the records into training and test records.
grouped: true  # Keep records that share an event or overlap in time on the same side.
cv_folds: null  # Also cross-validate within the training records, with this many folds.
select_on_test: false  # Choose a network's best epoch on the test records, as Ma et al. 2023 do.
