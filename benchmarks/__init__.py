"""Benchmarks of accuracy, speed and memory. `make bench` runs them.

Each benchmark is a module whose `run()` returns the rows of a table. `page.py` lists these modules
and writes docs/benchmarks.md. A module's docstring is printed on that page as its method, so write
it in Markdown, with links relative to docs/.

`harness.py`, `commands.py`, `browser.py`, `peers.py` and `peer_process.py` hold shared code. A peer
is another tool or method that does the same work as quakesift, for comparison.
"""
