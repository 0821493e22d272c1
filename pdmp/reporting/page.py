"""A report as one HTML page that needs no other file, and the index of several."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from html import escape

from .report import Cell, Outcome, Picture, Points, Report, Table, shown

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
table { border-collapse: collapse; width: 100%; font-size: 0.9rem; border-block: 2px solid #1a1a1a; }
th, td { padding: 0.3rem 0.6rem; text-align: left; vertical-align: top; }
th { border-bottom: 1px solid #1a1a1a; }
tbody tr:nth-child(even) { background: #f4f4f4; }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
.alert { color: #a84300; font-weight: 600; }
footer { margin-top: 2.5rem; color: #555; font-size: 0.9rem; }
"""
_ALERTS = ("FAILED", "wrong")
_PIXELS_PER_INCH = 125


def render(report: Report, images: Mapping[str, bytes]) -> str:
    """Return the page. `images` holds the PNG of each picture, by name."""
    lines = []
    for item in report.items:
        lines += [
            f'<section id="{escape(item.name)}"><h2>{escape(item.title)}</h2><p>{escape(item.caption)}</p>',
            _content(item, images),
            "</section>",
        ]
    return _document(report.title, report.introduction, lines, report.origin)


def index(outcomes: Sequence[Outcome], file: str, origin: str) -> str:
    """Return a page that links to the page `file` in each study's folder."""
    lines = ["<table><thead><tr><th>study</th><th>subject</th><th>checks</th></tr></thead><tbody>"]
    for outcome in outcomes:
        name = escape(outcome.name)
        link = f'<a href="{name}/{file}">{name}</a>' if outcome.finished else name
        kind = ' class="alert"' if outcome.problems else ""
        verdict = "<br>".join(map(escape, [outcome.verdict, *outcome.problems]))
        lines.append(f"<tr><td>{link}</td><td>{escape(outcome.summary)}</td><td{kind}>{verdict}</td></tr>")
    introduction = "Each study reproduces one paper, and checks pdmp's formulas by another route."
    return _document("The studies of pdmp", introduction, [*lines, "</tbody></table>"], origin)


def _document(title: str, introduction: str, body: Sequence[str], origin: str) -> str:
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        '<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_CSS}</style></head>",
        f"<body><h1>{escape(title)}</h1><p>{escape(introduction)}</p>",
        *body,
        f"<footer>{escape(origin)}</footer></body></html>\n",
    ]
    return "\n".join(lines)


def _content(item: Table | Picture | Points, images: Mapping[str, bytes]) -> str:
    if isinstance(item, Points):
        return f"<ul>{''.join(f'<li>{escape(remark)}</li>' for remark in item.remarks)}</ul>"
    return _table(item) if isinstance(item, Table) else _image(item, images[item.name])


def _image(picture: Picture, png: bytes) -> str:
    width, data = round(picture.figure.get_figwidth() * _PIXELS_PER_INCH), base64.b64encode(png).decode()
    return f'<img alt="{escape(picture.title)}" width="{width}" src="data:image/png;base64,{data}">'


def _table(table: Table) -> str:
    numeric = [table.is_numeric(k) for k in range(len(table.columns))]

    def row(tag: str, cells: Sequence[Cell]) -> str:
        parts = []
        for cell, number in zip(cells, numeric, strict=True):
            kind = ' class="number"' if number else ' class="alert"' if cell in _ALERTS else ""
            parts.append(f"<{tag}{kind}>{'<br>'.join(escape(shown(cell)).splitlines())}</{tag}>")
        return f"<tr>{''.join(parts)}</tr>"

    head, body = row("th", table.columns), "\n".join(row("td", cells) for cells in table.rows)
    return f'<div class="scroll"><table><thead>{head}</thead><tbody>\n{body}\n</tbody></table></div>'
