"""Reading one waveform file: from its bytes to channels, and from channels to records.

A *channel* (`channels.Channel`) is an unbroken run of samples of one component. A *record* is what
one sensor recorded over one time span, with all its components.

`formats.read_file` is the entry point. It recognises the format from the content, unpacks archives,
and calls the reader for one of three families: text, arrays or seismic formats.

A text export, such as a CSV file, takes this path. `text.export.read_text` runs steps 1 to 7.

1. `text.layout` finds the rows of numbers, their delimiter and their decimal mark.
2. `text.preamble` splits the lines above them into key-value pairs and column headings.
3. `headers` interprets the pairs as a `Header`: sampling rate, start time, sensor and so on.
4. `text.layout` parses the numbers. If the columns have no headings, `text.unnamed_tables` checks
   whether time runs down the rows, along them, or wraps from line to line.
5. `time_columns` separates the time columns from the samples, and converts them to seconds.
6. `columns` gives each sample column its rate and start time. If there is a time column,
   `time_axis` measures the rate and finds the gaps in it.
7. `columns` asks `grouping` for the sensor and component of each column, and returns channels.
8. The caller passes the channels, perhaps with those of other files, to `joining.join_channels`,
   which returns records.

The other families differ at the start:

- Array files (NumPy, MATLAB, HDF5, TDMS): `array_files` loads the variables, `array_headers` builds
  the `Header` of each array, and `array_channels` chooses the waveform arrays and splits them into
  columns. The path continues at step 5.
- Seismic formats (miniSEED, SAC, SEG-Y and others) state their timing in standard fields. `seismic`
  reads them straight into channels, with the help of `grouping`. The path continues at step 8.

Two modules stand apart. `seisbench` reads SeisBench data sets, which hold many labelled records in
one pair of files. `inspection` describes a finished record for `quakesift info`.

What a file states beats the user's `ReadOptions`, and an option beats a guess. Every guess is kept
on the channel as a message (`guesses`), and so is every diagnostic (`notes`). A file with two
plausible readings raises a `DataError` that names the option to use. Error messages start with "It"
or "Its", because the caller puts the file's name in front.
"""
