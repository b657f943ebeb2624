"""Figures, text tables and self-contained HTML pages.

- `text` formats tables for a terminal or for Markdown.
- `figures` draws with Matplotlib, and `svg_plots` draws small plots directly as SVG.
- `pages` fills the Jinja templates in `templates/`.
- Each of the other modules produces one page, one part of a page, or one kind of image.
"""
