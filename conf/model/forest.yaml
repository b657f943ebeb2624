# A random forest with the settings of Kim et al. 2021, table 1.
name: forest
trees: 200
max_depth: 10
features_per_split: null  # null is the square root of the number of features, such as 55 of 3,003.
class_weight: balanced  # balanced, null for equal weights, or a weight per label.
