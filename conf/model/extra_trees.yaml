name: extra_trees
trees: 200
