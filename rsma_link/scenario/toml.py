"""Read TOML as people save and type it.

A statement that is valid TOML keeps its meaning. Any other is read if it can mean only one thing, and is
otherwise refused with its line and a corrected form.
"""

import datetime
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rsma_link.errors import InputError
from rsma_link.reading import encoding_of, read_bytes
from rsma_link.scenario.habits import Unclear, as_toml, guesses, read_value
from rsma_link.scenario.keys import TEXT_KEYS, flatten, split_variant

_MAX_MB = 1
_TEXT_NAMES = {key.rpartition(".")[2] for key in TEXT_KEYS}
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")  # of word processors and web pages
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff]")
_PIECE = re.compile(
    r"""  "{3}(?:\\.|[^\\])*?"{3,5} | '{3}.*?'{3,5}      # text over several lines
        | "(?:\\[^\n]|[^"\\\n])*" | "[^"\n]*" | '[^'\n]*'  # text on one line
        | [\#%][^\n]*                                    # a comment
        | .""",
    re.VERBOSE | re.DOTALL,
)
_ASSIGNMENT = re.compile(r"""\s*((?:"[^"]*"|'[^']*'|[^=:"'])+?)\s*([=:])\s*(.*)""", re.DOTALL)
# LaTeX commands that TOML would take for a backspace, a form feed, a return, a tab or a new line.
_LATEX = re.compile(r"[\b\f]|\r(?!\n)|(\t(heta|au|imes|ilde|ext\w*|o)|\n(u|abla|eq))(?![a-zA-Z])")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's contents. Bytes in a legacy code page are harmless in comments, and refused in values."""
    raw = read_bytes(path, _MAX_MB, "that is too large for a scenario")
    text = raw.decode(encoding_of(raw), "replace").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    try:
        contents = tomllib.loads("\n".join(_mended(path, *each) for each in _statements(text)))
    except tomllib.TOMLDecodeError as error:  # such as a key that is given twice
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if _UNREADABLE in repr(contents):
        lines = [n for n, line in enumerate(text.split("\n"), 1) if _UNREADABLE in line.partition("#")[0]]
        raise InputError(f"{path}{f', line {lines[0]},' if lines else ''} is not UTF-8; save it as UTF-8")
    return contents


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement, after the number of its first line. One with an open bracket runs over more lines."""
    line, start, depth = 1, 0, 0
    for piece in _PIECE.finditer(text):
        if piece[0] in ("[", "{", "("):
            depth += 1
        elif piece[0] in ("]", "}", ")"):
            depth -= 1
        elif piece[0] == "\n" and depth <= 0:
            yield line, text[start : piece.start()]
            line += text.count("\n", start, piece.end())
            start, depth = piece.end(), 0
    yield line, text[start:]


def _leaves(statement: str) -> list[tuple[str, Any]] | None:
    """The keys and single values in a statement, or None if it is not TOML that a scenario could hold."""
    try:
        flat = flatten(tomllib.loads(statement))
    except (tomllib.TOMLDecodeError, RecursionError):
        return None
    leaves = [(key, each) for key, value in flat.items() for each in _listed(value)]
    is_a_range = any(isinstance(value, datetime.time) for _, value in leaves)  # such as 10:10:30
    return None if is_a_range else leaves


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _loses_a_backslash(key: str, value: Any) -> bool:
    """Whether an escape has turned part of a Windows path, or of LaTeX, into a control character."""
    if not isinstance(value, str):
        return False
    return bool(_LATEX.search(value) or (key.endswith("path") and re.search(r"[\t\n\r]", value)))


def _mended(path: Path, line: int, statement: str) -> str:
    """The statement as TOML, on as many lines as before."""
    leaves = _leaves(statement)
    if leaves is not None and not any(_loses_a_backslash(*leaf) for leaf in leaves):
        return statement
    typed = _ODD_SPACES.sub(" ", _INVISIBLE.sub("", statement)).strip()
    first_line = typed.partition("\n")[0]
    where = f"{path}, line {line}, is not valid TOML: {first_line:.200}"
    padding = "\n" * statement.count("\n")
    if not typed or typed.startswith(("#", "%", "//", ";", "```")):  # a comment, or a Markdown fence
        return padding
    if (header := re.fullmatch(r"(\[[^=]*\]);?\s*([#%].*)?", typed)) and _leaves(header[1]) is not None:
        return header[1] + padding
    assignment = _ASSIGNMENT.fullmatch(typed)
    if not assignment or _leaves(f"{assignment[1]} = 0") is None:
        raise InputError(f"{where}\nA line holds a [section], or key = value.")
    key, sign, value = assignment.groups()
    if leaves is not None:
        advice = _advice(key, _readings(value))
        raise InputError(
            f"{path}, line {line}: in double quotes a backslash starts an escape, such as \\t for a tab. "
            f"Single quotes keep it.\n{advice}"
        )
    if value.partition("#")[0].strip().lower() in ("", "none", "null"):
        raise InputError(f"{where}\nTo keep the default of {key}, leave the line out.")
    try:
        meant = read_value(value)
    except Unclear:
        raise InputError(f"{where}\n{_advice(key, guesses(value))}") from None
    if key.lower().rpartition(".")[2] in _TEXT_NAMES and not any(isinstance(v, str) for v in _listed(meant)):
        raise InputError(f"{where}\n{_advice(key, [value])}")
    if sign == ":":
        raise InputError(f"{where}\n{_advice(key, [meant])}")
    return f"{key} = {as_toml(meant)}{padding}"


def _readings(text: str) -> list[Any]:
    try:
        return [read_value(text)]
    except Unclear:
        return guesses(text)


def _advice(key: str, readings: list[Any]) -> str:
    if not readings:
        return 'A value is a number, a "text" in quotes, true or false, or a list such as [0, 10, 20].'
    return "Write it as: " + "\n      or as: ".join(f"{key} = {as_toml(each):.500}" for each in readings)


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line. VALUE is as in a file, and text needs no quotes.

    No value at all restores the default.
    """
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes KEY=VALUE, as in system.snr_db=[10,20]; got {text!r}")
    if not value:
        return key, None
    if split_variant(next(iter(flatten({key: value}))))[1] in TEXT_KEYS:
        return key, _text(value)
    if _leaves(f"value = {value}") is not None:
        return key, tomllib.loads(f"value = {value}")["value"]
    try:
        return key, read_value(value)
    except Unclear:
        raise InputError(f"cannot read --set {text}\n{_advice(key, guesses(value))}") from None


def _text(typed: str) -> Any:
    """The value of a key that takes text, or a list of them. It may hold spaces, commas and backslashes."""
    leaves = _leaves(f"path = {typed}")
    if leaves and all(isinstance(each, str) and not _loses_a_backslash(key, each) for key, each in leaves):
        return tomllib.loads(f"path = {typed}")["path"]
    if typed.startswith("[") and typed.endswith("]"):
        return [_text(item.strip()) for item in typed[1:-1].split(",")]
    is_quoted = len(typed) > 1 and typed[0] == typed[-1] == '"'
    return typed[1:-1] if is_quoted else typed
