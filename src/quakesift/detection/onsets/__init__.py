"""The onset detector (method "array"), which looks at all sensors together.

`characteristic_functions` measures how sharply the power rises on each sensor. `candidates` matches
these rises against templates of catalogued events. `detector` classifies the matches and picks
their onsets, and `training` learns the templates, the classifier and the threshold.
"""
