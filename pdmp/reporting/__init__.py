"""How a study or an assessment is shown: an HTML page, text tables, files, and the style of figures.

Start at `report.py`, the record that the other modules render.
"""
