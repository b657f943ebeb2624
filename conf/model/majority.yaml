# The baseline. It always predicts the most common training class.
name: majority
