"""The all-sensor detector of release 0.1. It still scans, and is never trained."""
