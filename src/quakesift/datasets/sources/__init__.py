"""The sources of labelled records: a user's own files, and real public data sets.

Each `*_source` function builds a `RecordSource` for one choice of `data=`. Its parameters are the
keys of that choice's file in `conf/data`.

- `folder`, `labelled`, `catalog` and `seisbench` read a user's files. `source_kinds` works out
  which of them applies, and `label_matching` matches the rows of a label table with records.
- `public_sets` holds the sets that are downloaded automatically, by `downloads` and `fetching`.
- `manual_downloads` holds the sets that the user has to download.
"""
