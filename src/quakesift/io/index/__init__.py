"""The index of files that every command uses.

`FileIndex` lists files, and reads them as records or by time. `events` groups records into events.
"""
