"""The docs' examples run, and imports go one way."""

import ast
import doctest
import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "precoding": set(),
    "channel": set(),
    "phy": set(),
    "scheduling": {"precoding", "phy"},  # never `channel`: the scheduler must not reach the true one
    "simulation": {"precoding", "channel", "phy", "scheduling"},
    "paper": {"precoding", "study"},
    "study": {"simulation", "channel", "phy", "scheduling", "precoding"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_go_one_way(package):
    nodes = [
        node
        for file in (ROOT / "rsma_link" / package).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
    ]
    used = {
        node.module.split(".")[1]
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith("rsma_link.")
    }
    assert package in used
    assert used & MAY_IMPORT.keys() <= MAY_IMPORT[package] | {package}


@pytest.mark.parametrize("module", ["precoding.solve", "study.scenario"])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"rsma_link.{module}"))
    assert attempted and not failed


def test_the_readmes_python_runs(tmp_path, monkeypatch):
    import rsma_link

    (tmp_path / "scenarios").symlink_to(ROOT / "scenarios")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(
        "".join(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)),
        names,
    )
    assert names["solution"].min_rate.min() > 0
    assert rsma_link.Results.load("results/study").summary.equals(names["results"].summary)


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_notebooks_run(path):
    import nbformat
    from nbclient import NotebookClient

    notebook = NotebookClient(nbformat.read(path, 4), resources={"metadata": {"path": path.parent}}).execute()
    assert any(
        "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    )
