"""From a spreadsheet or a text file to a checked series of counts.

Start at `census.py`, which takes a file through these stages:

1. Bytes: `files.py`.
2. Rows of cells (`cells.py`): `workbook.py`, or `encoding.py` and then `delimited.py`.
3. The heading and the body of the table: `layout.py`.
4. The cells of the times and of the counts: `tables.py`, which chooses them by `names.py`.
5. Their values: `numbers.py`, `times.py` and `dates.py`.
6. A `Census`: `series.py`.

Each stage adds what it did to a list of notes, and raises `messages.Unreadable` where a file is
faulty or could be read in two ways.
"""
