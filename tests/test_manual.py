"""The manual is complete, what it names exists, and `help` is readable."""

import pydoc
import re

import pytest
from pages import PAGES, ROOT, check_names, examples, inline_code

import rsma_link

DOCS = ROOT / "docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_commands_that_a_pages_sentences_name_exist(page):
    for code in inline_code(page.read_text("utf-8")):
        check_names(code)


def test_the_source_files_that_the_pages_name_exist():
    """A page may give only the end of a path, as in `phy/radio.py`."""
    folders = [ROOT / name for name in ("rsma_link", "tests", "benchmarks", "docs")]
    paths = [path.as_posix() for folder in folders for path in (folder, *folder.rglob("*"))]
    readers_own = {"drops/", "kept/", "trials/"}  # parts of an output folder
    for page in DOCS.glob("*.md"):
        text = page.read_text("utf-8")
        saved = {example.saved_as for example in examples(text)}
        names = set(re.findall(r"`([\w/]+(?:\.py|/))`", text)) - readers_own - saved
        missing = [name for name in names if not any(path.endswith("/" + name.rstrip("/")) for path in paths)]
        assert not missing, page.name


def test_every_page_is_in_the_table_of_contents():
    listed = "\n".join(tree.code for tree in examples((DOCS / "index.md").read_text("utf-8"))).split()
    assert {page.stem for page in DOCS.glob("*.md")} - {"index"} <= set(listed)


def test_every_export_is_in_the_api_reference():
    listed = re.findall(r":: rsma_link\.(\w+)", (DOCS / "api.md").read_text("utf-8"))
    assert set(rsma_link.__all__) <= set(listed)


@pytest.mark.parametrize("name", rsma_link.__all__)
def test_help_does_not_spell_out_numpys_unions(name):
    """`from __future__ import annotations` keeps an `ArrayLike` in a signature as it was written."""
    assert "_SupportsArray" not in pydoc.render_doc(getattr(rsma_link, name), renderer=pydoc.plaintext)
