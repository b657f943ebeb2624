"""`quakesift watch --continuous`: find events in continuous records while their files grow.

`watcher` has the main loop. In each step, `folder` indexes the new samples, and `live_scan` scans
as far as the data is complete. `state` stores the progress, so that a restart neither loses nor
repeats an event.
"""
