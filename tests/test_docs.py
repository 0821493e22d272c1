"""The README and the pages under docs/: their code runs, their output is right and their links lead somewhere."""

import doctest
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.fixture
def sandbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("name", [name for name, text in TEXTS.items() if "```python" in text])
def test_the_code_of_a_page_runs_and_prints_what_it_shows(name, sandbox):
    text, file, namespace = TEXTS[name], str(PAGES[name]), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "a block is indented or not closed"
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for block in blocks:
        line = text.count("\n", 0, block.start(1))
        session = doctest.DocTestParser().get_doctest(block[1], {}, name, file, line)
        if session.examples:
            assert block[1].startswith(">>>"), f"line {line + 1}: code above the first >>> would not be run"
            session.globs, report = namespace, []
            assert not runner.run(session, out=report.append, clear_globs=False).failed, "".join(report)
        else:
            # The padding makes a traceback give the line of the page.
            exec(compile("\n" * line + block[1], file, "exec"), namespace)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files(name):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", TEXTS[name]))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []


def test_the_readme_links_every_page():
    assert [name for name in PAGES if name != "README.md" and f"(docs/{name})" not in TEXTS["README.md"]] == []


@pytest.mark.parametrize("name", ["errata.md", "papers.md"])
def test_the_tests_that_a_page_names_exist(name):
    named = set(re.findall(r"`(test_\w+)`", TEXTS[name]))
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    assert named
    assert named <= set(re.findall(r"^def (test_\w+)", source, re.MULTILINE))


def test_every_result_in_the_map_of_the_papers_names_a_test():
    rows = [line for line in TEXTS["papers.md"].splitlines() if line.startswith("| ") and "| Test |" not in line]
    assert rows
    assert [row for row in rows if "`test_" not in row.rsplit("|", 2)[1]] == []
