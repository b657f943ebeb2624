"""Work with many waveform files at once. Every command finds its input through this package.

`file_index.FileIndex` is the entry point. It lists files (`listing`) and reads them in two ways:

- As records, one file after another (`reading`). Files that contain the components of one sensor
  are joined (`siblings`).
- By time, for continuous data (`archive`). Each file is indexed (`traces`, `sample_sources`), and
  a `recording.Recording` then reads any time span across file boundaries.

`events` groups records into events, and `spans` has the interval arithmetic.
"""
