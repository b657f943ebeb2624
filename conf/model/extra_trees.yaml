# Extremely randomised trees.
name: extra_trees
trees: 200
