"""How a study or an assessment is shown.

Start at `report.py`, the record of tables and figures. `page.py` renders it as HTML, `text.py` for
a terminal, and `files.py` as a folder. `style.py` is the look that all figures share.
"""
