"""Each page's `python` and `sh` blocks run, in order, in an empty folder."""

import re
import shlex

import pytest

from fastdemand._cli.main import execute
from tests.support.processes import ROOT, finished

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def run_shell(block):
    lines = block.replace("\\\n", " ").splitlines()
    if all(re.fullmatch(r"(fastdemand [^|>$]*|#.*|)", line) for line in lines):
        # In this process, to save a start for each.
        for words in filter(None, (shlex.split(line, comments=True) for line in lines)):
            assert execute(words[1:]) == 0, words
    else:
        done = finished(["sh", "-ec", block])
        assert done.returncode == 0, done.stderr


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "example"}
    text = page.read_text(encoding="utf-8")
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(block, str(page), "exec"), names)
        elif language == "sh":
            run_shell(block)


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, (path, anchor)


def test_the_architecture_names_code_that_exists():
    named = re.findall(
        r"`(\w+)` in `([\w/]+\.py)`", (ROOT / "docs/architecture.md").read_text("utf-8")
    )
    assert len(named) > 10
    for name, path in named:
        source = (ROOT / "fastdemand" / path).read_text("utf-8")
        assert re.search(rf"^ *(def|class) {name}\b", source, re.MULTILINE), (name, path)
