"""The README and the manual's pages: their examples, and the names that their commands use."""

import re
import textwrap
import tomllib
from pathlib import Path
from typing import NamedTuple

import typer

from rsma_link.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_FENCED = re.compile(r"^( *)(`{3,}|~{3,}) *(\S*)[^\n]*\n(.*?)^\1\2", re.S | re.M)


class Example(NamedTuple):
    language: str
    code: str
    place: str
    saved_as: str | None  # the file that the text before it says to save it as


def examples(text):
    found = []
    for block in _FENCED.finditer(text):
        before = text[: block.start()]
        line = before.count("\n") + 1
        file = re.search(r"[Ss]ave\sit\sas\s`([^`]+)`:\s*\Z", before)
        found.append(
            Example(block[3], textwrap.dedent(block[4]), f"the example at line {line}", file and file[1])
        )
    return found


def inline_code(text):
    return re.findall(r"`([^`]+)`", _FENCED.sub("", text))


def recipe(target):
    """The commands of a target of the Makefile."""
    rule = re.search(rf"^{target}:.*\n((?:\t.*\n)*)", (ROOT / "Makefile").read_text("utf-8"), re.M)
    assert rule, f"the Makefile has no target {target}"
    return [line.strip().removeprefix("$(BIN)/") for line in rule[1].splitlines()]


def check_names(line):
    """The targets, extras, benchmarks, commands and options that a line of the shell names exist."""
    if target := re.match(r"make ([a-z]\S*)", line):
        recipe(target[1])
    if extras := re.search(r'"\.\[(.*)\]"', line):
        project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
        assert set(extras[1].split(",")) <= set(project["optional-dependencies"]), f"no such extra: {line}"
    if benchmark := re.search(r"benchmarks/run\.py ([a-z]\w*)", line):
        assert benchmark[1] == "all" or (ROOT / "benchmarks" / f"{benchmark[1]}.py").exists(), line
    if name := re.match(r"rsma-link ([a-z]+)", line):
        parameters = typer.main.get_command(app).commands[name[1]].params
        options = {option for parameter in parameters for option in parameter.opts + parameter.secondary_opts}
        assert set(re.findall(r"(?<= )--[\w-]+", line)) <= options | {"--help"}, f"no such option: {line}"
