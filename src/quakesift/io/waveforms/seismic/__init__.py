"""Read the file formats of seismology and exploration.

These are all that ObsPy reads, except its pickle format, and a few that need other libraries.
`files.read_seismic` is the entry point. It calls ObsPy through `plugins`. The modules `miniseed`,
`sac`, `seg2` and `segy` add what ObsPy omits for those formats. `traces` converts the result to
channels.
"""

from quakesift.io.waveforms.seismic.plugins import detect_format, load_plugin

__all__ = ["detect_format", "load_plugin"]
