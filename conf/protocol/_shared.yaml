grouped: true          # keep records that share an event or overlap in time on one side
cv_folds: null         # also cross-validate within the training part
select_on_test: false  # let a network choose its best epoch on the test part, as Ma does
