"""A seeded waveform simulator, so that every experiment can run offline.

There are four sites, one per reproduced paper. `sites` defines them, `waves` models the sources,
`synthesizer` adds sources to background noise, and `sources` builds the labelled data sets.
"""
