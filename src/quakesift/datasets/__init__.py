"""Data sets: from labelled records in files, arrays or a simulator to windows of one shape."""
