"""Work out which channels of a file are the components of one sensor.

`codes` parses the channel codes of seismic formats, and `headings` parses the column headings of
tables and arrays. Both produce one `sensors.ParsedName` per channel. `sensors.group_channels` then
assigns a sensor and a component to each channel, in the same way for every format. `axes` lists the
names of directions.
"""
