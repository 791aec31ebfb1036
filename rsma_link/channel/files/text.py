"""A matrix of channels as text, with a row on each line, and cells such as 1-2i, (1-2j) or (1,-2)."""

import functools
import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np

from rsma_link.channel.files.catalogue import Catalogue, as_complex
from rsma_link.errors import InputError
from rsma_link.settings import MINUS_SIGNS
from rsma_link.spreadsheets import is_aside, left_out, split_lines, splittings, text_lines

_Rows = dict[int, list[str]]  # cells, by the number of their line

_NUMERIC = re.compile(r"[-+(.]*(\d|nan|inf\b|j$)")  # how a cell begins that is no label
_UNIT_FIRST = re.compile(r"(?<=[\d.]) *([+-]) *[ij]\*?([\d.]+(e[+-]?\d+)?)")  # as in 1+j2
_LOOKED_AT = 8  # lines, to find the delimiter
_PAIR = re.compile(r"\( *([-+.\de]+) *, *([-+.\de]+) *\)")
_BEFORE_IMAGINARY = re.compile(r"(?<=[\d.]) *([+-]) *(?=-?[\d.,]+(e[+-]?\d+)? ?\*?[ij])")
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.+-]) ?\*?(im|i|j)\b")
_INDEX_NAME = re.compile(r"(slot|time|sample|user|ue|subcarrier|antenna|ant|rx|tx)s?([ _]?(id|idx|index))?")
_REAL = re.compile(r"(?<![a-z])(re|real)(?![a-z])")  # in the name of a column
_IMAGINARY = re.compile(r"(?<![a-z])(im|imag|imaginary)(?![a-z])")


def read_text(content: bytes, path: Path) -> Catalogue:
    """A catalogue of one array, which has no name."""
    try:
        values, notes = _parse(content, path.name)
    except ValueError as error:
        raise InputError(f"cannot read the text file {path} as a matrix of channels: {error}") from None
    catalogue = Catalogue(notes=list(notes))
    catalogue.add("", values.shape, values.dtype, lambda: values)
    return catalogue


@functools.lru_cache(maxsize=1)  # every changed copy of a scenario reads its file again
def _parse(content: bytes, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """The matrix, and notes on what is left out of it."""
    lines = text_lines(content)
    header, rows = _table(lines)
    notes = left_out(name, "row of channels", lines, rows)
    columns = [list(cells) for cells in zip(*rows.values())]
    kept = _with_channels(columns, header)
    if others := [str(index + 1) for index in range(len(columns)) if index not in kept]:
        notes += (f"Skipped in {name}, as labels or row numbers: column {', '.join(others)}.",)
    values = np.array([[_value(row[index], line) for index in kept] for line, row in rows.items()])

    names = [header[index] for index in kept if header]
    for column, column_name in zip(values.T, names):
        if _INDEX_NAME.fullmatch(column_name) and (column == column.real.round()).all():
            raise ValueError(f"its column {column_name!r} is an index. Keep only the matrix of channels")
    return values if values.imag.any() else _with_parts_joined(values.real, names), notes


def _with_channels(columns: list[list[str]], header: list[str]) -> list[int]:
    """The columns that hold neither labels nor the rows' numbers."""
    numeric = [index for index, cells in enumerate(columns) if any(map(_NUMERIC.match, cells))]
    first, *rest = numeric or [len(columns) - 1]
    is_unnamed = bool(header) and not header[first] and all(header[index] for index in rest)
    may_count = len(columns[first]) > (1 if header else 2)
    if rest and (is_unnamed or (may_count and _counts(columns[first], columns[rest[-1]]))):
        return rest
    return [first, *rest]


def _table(lines: list[str]) -> tuple[list[str], _Rows]:
    """The names of the columns, if there are any, and the rows. All have the same number of cells."""
    texts = ["" if is_aside(line) else _as_python(line) for line in lines]
    first, last = _next_row(texts), len(texts) - 1 - _next_row(texts[::-1])
    texts = [text.rstrip().rstrip(";") for text in texts[: last + 1]]
    delimiter = _delimiter(texts[first : first + _LOOKED_AT])
    if delimiter != "," and not any("." in text for text in texts[first:]):
        texts = [text.replace(",", ".") for text in texts]

    rows = {line: row for line, row in split_lines(texts[first:], delimiter) if any(row)}
    rows = {first + line: row[: len(row) - (not row[-1])] for line, row in rows.items()}
    above = [_as_python(line).lstrip("#% ") for line in lines[:first]]
    headers = [row for text in above for _, row in split_lines([text], delimiter)]
    top = list(filter(None, rows[first + 1]))
    if len(rows) > 1 and all(map(str.isdecimal, top)) and _counts(top, rows[max(rows)]):
        headers.append(rows.pop(first + 1))  # as pandas numbers its columns

    width = len(rows[min(rows)])
    for line, row in rows.items():
        if len(row) != width:
            raise ValueError(f"line {line} has {len(row)} cells, but line {min(rows)} has {width}")
    headers = [row for row in headers if len(row) >= width]
    with_parts = [row for row in headers if any(map(_IMAGINARY.search, row))]
    return (with_parts or headers or [[]])[-1], rows


def _as_python(line: str) -> str:
    """The line without brackets around it, and with each complex number as one word that Python reads."""
    text = unicodedata.normalize("NFKC", line).translate(MINUS_SIGNS).lower()
    text = _PAIR.sub(r"\1+\2j", re.sub(r"[][]", "", text))
    text = _BEFORE_IMAGINARY.sub(r"\1", _UNIT_FIRST.sub(r"\1\2j", text))
    return _IMAGINARY_UNIT.sub("j", text).replace("+-", "-").replace("++", "+")


def _delimiter(rows: list[str]) -> str:
    """The one that gives the most numbers. Beside any other delimiter, a comma is a decimal mark."""
    numbers = Counter[str]()
    for row in rows:
        for delimiter, cells in splittings(row).items():
            numbers[delimiter] += sum(_is_number(cell.replace(",", ".")) for cell in cells)
    return max(numbers, key=numbers.__getitem__)


def _next_row(texts: list[str]) -> int:
    """The index of the first line that is no title or remark: it has a complex number, or mostly numbers."""
    for index, text in enumerate(texts):
        words = re.findall(r'[^\s;,|"]+', text)
        numbers = list(filter(_is_number, words))
        is_mostly_numbers = 2 * len(numbers) + any(map(_is_number, words[:1])) > len(words)
        if is_mostly_numbers or any("j" in each and len(each) > 1 for each in numbers):
            return index
    raise ValueError("it has no row of numbers")


def _is_number(cell: str) -> bool:
    try:
        complex(cell)
    except ValueError:
        return False
    return "j" in cell or "(" not in cell  # an accountant's (1.5) is negative


def _value(cell: str, line: int) -> complex:
    if not _is_number(cell):
        raise ValueError(f"line {line} has {cell!r}, which should be a number such as 0.5-1.2i")
    return complex(cell)


def _counts(cells: list[str], others: list[str]) -> bool:
    """Whether the cells number the rows or columns, from 0 or 1, beside others that are no whole numbers."""
    if len(cells) < 2 or not all(_is_number(cell) and "j" not in cell for cell in cells):
        return False
    offsets = {float(cell) - place for place, cell in enumerate(cells)}
    return offsets in ({0}, {1}) and not all(each.lstrip("-").isdecimal() for each in others)


def _with_parts_joined(values: np.ndarray, names: list[str]) -> np.ndarray:
    """Real values, as complex ones if the names of their columns call them real and imaginary parts."""
    by_number = sorted(range(len(names)), key=lambda n: list(map(int, re.findall(r"\d+", names[n]))))
    real, imaginary = ([n for n in by_number if part.search(names[n])] for part in (_REAL, _IMAGINARY))
    if not imaginary:
        return values
    if len(real) != len(imaginary) or len(real) + len(imaginary) != len(names):
        raise ValueError("its columns should be pairs of real and imaginary parts, and no others")
    return as_complex(values[:, real], values[:, imaginary])
