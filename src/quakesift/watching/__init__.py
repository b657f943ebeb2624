"""`quakesift watch`: classify or scan the files in a folder while a recorder writes them.

There are two kinds of watcher, and `watcher.open_watcher` creates either:

- `watcher.TriggeredWatcher` is for triggered files, which a recorder writes after each trigger.
- `continuous.watcher.ContinuousWatcher` is for continuous records, whose files keep growing.

Both use the other modules: `settings` (the options), `loop` (the main loop), `inbox` (new and
changed files), `state` (progress, in SQLite), `reports` (the outputs) and `webhook` (alerts).
"""
