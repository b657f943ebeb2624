"""Run a model over continuous records, segment by segment, for both `detect` and `watch`.

- `settings`: the user's options, and the choice of a scanner.
- `scanner`: the interface of all scanners.
- `detector_scan`: the scanner that uses a stored detector.
- `window_scan` and `association`: the scanner that uses only the classifier of single windows.
- `segments`: divides a scan into pieces of work.
- `archive_scan`: runs those pieces on workers, and resumes interrupted scans.
"""
