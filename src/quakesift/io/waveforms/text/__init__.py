"""Reading waveforms that were exported as text, such as CSV files.

- `export` has the entry point, `read_text`, which runs the other modules in order.
- `layout` finds the rows of numbers and parses them.
- `preamble` splits the lines above the numbers into key-value pairs and column headings.
- `word_columns` rewrites tables that have words in every row as plain tables of numbers.
- `unnamed_tables` works out which way time runs in a table without headings or text times.
"""

from quakesift.io.waveforms.text.export import read_text

__all__ = ["read_text"]
