# The baseline: always the most common training class.
name: majority
