"""Turning records into windows: arrays of the fixed shape that a model takes.

`windowing` converts one record, using the signal processing in `conditioning` and `onsets`.
`assemble` converts all records of a data set into a `WindowSet`, which `windowset` defines.
`cutting` comes before these for continuous data: it extracts records at the times of a catalogue.
"""
