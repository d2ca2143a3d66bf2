"""Runs each page's examples in order: Python blocks, named case files, and `rpm-hpc` commands."""

import re
import shlex

import pytest
from support import ROOT, long

from rpm_hpc.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These take minutes, or a cluster; other tests run them at small sizes.
LONG = ("paper", "scale")
LONG_PAGES = ("tutorial.md", "paths.md")


def examples(page):
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language in ("python", "toml"):
            yield language, block
        for words in (shlex.split(line, comments=True) for line in block.splitlines() if language == "sh"):
            if words[:1] == ["rpm-hpc"] and words[1] not in LONG:
                yield language, words[1:]


@pytest.mark.parametrize(
    "page",
    [long(page) if page.name in LONG_PAGES else page for page in PAGES if any(examples(page))],
    ids=lambda page: page.name,
)
def test_a_pages_examples_run(folder, page):
    names = {}
    for language, example in examples(page):
        if language == "python":
            exec(example, names)
        elif language == "toml":
            (folder / example.split()[1]).write_text(example)
        else:
            assert main(example) == 0, example


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
