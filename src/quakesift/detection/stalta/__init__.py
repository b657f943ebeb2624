"""The STA/LTA coincidence trigger (method "stalta").

STA/LTA is the ratio of a short-term to a long-term average of a signal's energy. The same code is
the baseline in `quakesift fit`, in the benchmarks and in the study of Fan's paper.

`trigger` computes the averages and the coincidence, and `tuning` searches their settings.
`detector` is the class that model files store, and `training` fits it.
"""
