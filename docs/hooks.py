"""MkDocs hooks that make a site of Markdown written to be read in the repository."""

from __future__ import annotations

import os
import re
from pathlib import Path

from markdown.extensions.toc import slugify_unicode
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import pdmp

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
README = ROOT / "README.md"
# Code is matched too, so that what looks like a link inside it is passed over.
CODE_OR_LINK = re.compile(r"^```.*?^```$|`[^`\n]*`|\]\((?!\w+:|#)(?P<path>[^)#]+)", re.MULTILINE | re.DOTALL)


def on_config(config: MkDocsConfig) -> None:
    """List the pages in the order of the README's table, and keep accents in anchors as a repository's viewer does."""
    listed = re.findall(r"^\| \[[^]]*\]\(docs/([^)#]+\.md)\)", README.read_text(encoding="utf-8"), re.MULTILINE)
    pages = dict.fromkeys([*listed, *sorted(path.name for path in DOCS.glob("*.md"))])
    config.nav = [{"Overview": "index.md"}, *pages]
    config.mdx_configs["toc"]["slugify"] = slugify_unicode


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the README, and a page for each file or folder outside docs/ to which a page links."""
    files.append(File.generated(config, "index.md", content=README.read_text(encoding="utf-8")))
    for source in [README, *DOCS.glob("*.md")]:
        for link in CODE_OR_LINK.finditer(source.read_text(encoding="utf-8")):
            if link["path"]:
                _add_listing((source.parent / link["path"]).resolve(), files, config)


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    folder = ROOT if page.file.src_uri == "index.md" else (DOCS / page.file.src_uri).parent

    def relink(link: re.Match[str]) -> str:
        if not link["path"]:
            return link[0]
        return "](" + os.path.relpath(_address((folder / link["path"]).resolve()), Path(page.file.src_uri).parent)

    return CODE_OR_LINK.sub(relink, markdown).replace("<!-- reference -->", _reference())


def _reference() -> str:
    """Ask mkdocstrings for each public name. A class shows what it inherits from private classes as its own."""
    public = {name: getattr(pdmp, name) for name in sorted(pdmp.__all__, key=str.lower)}
    entries = []
    for name, value in public.items():
        private = [base for base in getattr(value, "__mro__", ()) if base not in public.values()]
        inherited = {key for base in private if base.__module__.startswith("pdmp.") for key in vars(base)}
        shown = sorted(key for key in inherited if not key.startswith("_"))
        entries.append(f"::: pdmp.{name}\n    options:\n      inherited_members: {shown}\n")
    return "\n".join(entries)


def _address(path: Path) -> str:
    if path == README:
        return "index.md"
    if path.is_relative_to(DOCS) and path.suffix != ".py":
        return path.relative_to(DOCS).as_posix()
    return f"source/{path.relative_to(ROOT).as_posix().lstrip('.')}.md"


def _add_listing(path: Path, files: Files, config: MkDocsConfig) -> None:
    """A path that does not exist gets no page, so MkDocs reports the link."""
    address = _address(path)
    if not path.exists() or files.get_file_from_path(address):
        return
    if path.is_dir():
        scripts = sorted(path.glob("*.py"))
        for script in scripts:
            _add_listing(script, files, config)
        body = "\n".join(f"- [{script.name}]({path.name}/{script.name}.md)" for script in scripts)
    else:
        body = f"````{'python' if path.suffix == '.py' else 'text'}\n{path.read_text(encoding='utf-8')}````"
    files.append(File.generated(config, address, content=f"# {path.relative_to(ROOT).as_posix()}\n\n{body}\n"))
