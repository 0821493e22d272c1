"""A report as one HTML page that needs no other file, and the index of several."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from html import escape

from .report import FAILED, WRONG, Cell, Outcome, Picture, Points, Report, Table, shown

_CSS = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.7rem; line-height: 1.25; }
h2 { font-size: 1.15rem; margin: 2.5rem 0 0.3rem; }
p { margin: 0.3rem 0 1rem; }
h1, p, li, footer { overflow-wrap: anywhere; }
li { margin: 0.3rem 0; }
img { display: block; max-width: 100%; margin: 0 auto; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-size: 0.9rem; \
border-block: 2px solid #1a1a1a; }
th, td { padding: 0.3rem 0.6rem; text-align: left; vertical-align: top; }
th { border-bottom: 1px solid #1a1a1a; }
tbody tr:nth-child(even) { background: #f4f4f4; }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
.alert { color: #a84300; font-weight: 600; }
footer { margin-top: 2.5rem; color: #555; font-size: 0.9rem; }
"""
# A figure's width on the page follows its size in inches, whatever the resolution of its PNG.
_PIXELS_PER_INCH = 125


def render(report: Report, images: Mapping[str, bytes]) -> str:
    """Return the page. `images` holds the PNG of each picture, by name."""
    lines = []
    for item in report.items:
        heading = f"<h2>{escape(item.title)}</h2><p>{escape(item.caption)}</p>"
        lines.append(f'<section id="{escape(item.name)}">{heading}')
        lines.append(_content(item, images))
        lines.append("</section>")
    return _document(report.title, report.introduction, lines, report.origin)


def index(outcomes: Sequence[Outcome], file: str, origin: str) -> str:
    """Return a page that links to the page `file` in each study's folder."""
    lines = [
        "<table><thead><tr><th>study</th><th>subject</th><th>checks</th></tr></thead><tbody>",
        *(_index_row(outcome, file) for outcome in outcomes),
        "</tbody></table>",
    ]
    introduction = "Each study reproduces one paper, and checks pdmp's formulas by another route."
    return _document("The studies of pdmp", introduction, lines, origin)


def _index_row(outcome: Outcome, file: str) -> str:
    name = escape(outcome.name)
    link = f'<a href="{name}/{file}">{name}</a>' if outcome.finished else name
    css_class = ' class="alert"' if outcome.problems else ""
    checks = "<br>".join(map(escape, [outcome.verdict, *outcome.problems]))
    return f"<tr><td>{link}</td><td>{escape(outcome.summary)}</td><td{css_class}>{checks}</td></tr>"


def _document(title: str, introduction: str, body: Sequence[str], origin: str) -> str:
    viewport = '<meta name="viewport" content="width=device-width, initial-scale=1">'
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        f'<head><meta charset="utf-8">{viewport}',
        f"<title>{escape(title)}</title><style>{_CSS}</style></head>",
        f"<body><h1>{escape(title)}</h1><p>{escape(introduction)}</p>",
        *body,
        f"<footer>{escape(origin)}</footer></body></html>\n",
    ]
    return "\n".join(lines)


def _content(item: Table | Picture | Points, images: Mapping[str, bytes]) -> str:
    if isinstance(item, Table):
        return _table(item)
    if isinstance(item, Picture):
        return _image(item, images[item.name])
    remarks = "".join(f"<li>{escape(remark)}</li>" for remark in item.remarks)
    return f"<ul>{remarks}</ul>"


def _image(picture: Picture, png: bytes) -> str:
    width = round(picture.figure.get_figwidth() * _PIXELS_PER_INCH)
    data = base64.b64encode(png).decode()
    return f'<img alt="{escape(picture.title)}" width="{width}" src="data:image/png;base64,{data}">'


def _table(table: Table) -> str:
    numeric = table.numeric_columns()
    head = _row("th", table.columns, numeric)
    body = "\n".join(_row("td", cells, numeric) for cells in table.rows)
    return (
        f'<div class="scroll"><table><thead>{head}</thead><tbody>\n{body}\n</tbody></table></div>'
    )


def _row(tag: str, cells: Sequence[Cell], numeric: Sequence[bool]) -> str:
    parts = []
    for cell, is_numeric in zip(cells, numeric, strict=True):
        content = "<br>".join(escape(shown(cell)).splitlines())
        parts.append(f"<{tag}{_css_class(cell, is_numeric)}>{content}</{tag}>")
    return f"<tr>{''.join(parts)}</tr>"


def _css_class(cell: Cell, is_numeric: bool) -> str:
    if is_numeric:
        return ' class="number"'
    return ' class="alert"' if cell in (FAILED, WRONG) else ""
