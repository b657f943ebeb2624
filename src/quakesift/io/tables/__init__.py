"""Read and edit event catalogues and label tables.

A catalogue lists when events happened. A label table gives the class of each file or event.

- `catalog` holds the entry points, `read_catalog` and `read_labels`.
- `sheets` reads a text table or a workbook as columns. It uses `workbooks`, `fixed_width` and
  `mixed_rows` for special formats, and `headings`, `headerless` and `column_inference` to find out
  what each column holds.
- `row_times` computes each row's time from those columns.
- `bulletins` reads QuakeML and the other event formats that ObsPy knows.
- `answers`, `editing` and `journal` let `quakesift review` write labels into a user's table.
"""
