"""A figure is described once, in `marks` and `layout`. plotly draws it in the page, and matplotlib for print."""
