"""Find events in continuous records, and train the detectors that do so.

`scan` holds the public `detect` function and `training` fits the detectors. `onsets` and `stalta`
are the two detectors, and `scanning` runs any model over long recordings.
"""
