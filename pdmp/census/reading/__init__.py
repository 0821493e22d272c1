"""From a spreadsheet or a text file to a checked series of counts.

Start at `census.py`. `files.py` opens the file, `layout.py` finds the table, and `cells.py` reads its numbers.
"""
