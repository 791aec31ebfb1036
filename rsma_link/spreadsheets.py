"""Tables as CSV that reads back unchanged, also after a spreadsheet has saved it in its own way."""

import codecs
import contextlib
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

Kind = Literal["text", "integer", "number", "boolean"]

_KIND_OF_TYPE: dict[object, Kind] = {np.dtype(float): "number", np.dtype(int): "integer"}
_KIND_OF_CONTENT: dict[str, Kind] = {
    "integer": "integer",
    "boolean": "boolean",
    "floating": "number",
    "mixed-integer-float": "number",
    "empty": "number",
}
_FORMULA_START = r"[=+\-@\t\r']"
_DELIMITERS = ";,\t|"  # a lone column is split at the first, so that a comma in it is a decimal mark
_CODE_PAGES = (
    "cp1250",
    "cp1251",
    "cp1252",
    "cp1253",
    "cp1254",
    "cp932",
    "cp949",
    "cp950",
    "gbk",
    "mac-roman",
)
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_BOOLEANS = dict.fromkeys(("true", "1", "yes", "wahr", "vrai", "verdadero", "vero"), True) | dict.fromkeys(
    ("false", "0", "no", "falsch", "faux", "falso"), False
)
_BARE_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
_AS_WRITTEN = re.compile(r"-?\d+\.\d+")
# In 1,234 or 1.234 the mark may group thousands or begin the decimals. In any other number it is plain.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,])\d{3}(\1\d{3})+|[+-]?\d{1,3}([.,])\d{3}(\3\d{3})*(?!\3)[.,]\d+")
_TYPOGRAPHY = str.maketrans("\u2212\u2013", "--", " \u00a0\u202f\u2009'\u2019")  # minus signs and groupings


class _Texts(NamedTuple):
    """A column as the file has it."""

    name: str
    lines: pd.Index
    texts: Sequence[str]


def kinds_of(table: pd.DataFrame) -> dict[str, Kind]:
    """What each column holds, which a CSV file does not say."""
    return {
        name: _KIND_OF_TYPE.get(dtype) or _KIND_OF_CONTENT.get(pd.api.types.infer_dtype(table[name]), "text")
        for name, dtype in zip(table, table.dtypes)
    }


def to_csv(table: pd.DataFrame) -> bytes:
    """Twelve digits come back unchanged from any parser. Text like a formula gets an apostrophe."""
    guarded = {
        name: table[name].map(lambda text: re.sub(f"^(?={_FORMULA_START})", "'", str(text)), "ignore")
        for name, kind in kinds_of(table).items()
        if kind == "text"
    }
    text = table.assign(**guarded).to_csv(
        index=False, lineterminator="\n", float_format=lambda x: str(_rounded(x))
    )
    return text.encode()


def as_read_back(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the very digits and types that it will have once it has been saved and loaded."""
    columns: dict[str, np.ndarray | pd.Series] = {}
    for name, kind in kinds_of(table).items():
        cells = table[name].tolist()
        if kind == "number":
            columns[name] = np.array([np.nan if cell is None else _rounded(cell) for cell in cells], float)
        else:
            typed = str if kind == "text" else int if kind == "integer" else bool
            columns[name] = pd.Series(
                [np.nan if pd.isna(cell) or cell == "" else typed(cell) for cell in cells]
            )
    return pd.DataFrame(columns)


def _rounded(number: float) -> float:
    return float(f"{number:.12g}")


def from_csv(
    content: bytes, kinds: Mapping[str, Kind], anchor: str, names: Iterable[str] = ()
) -> pd.DataFrame:
    """Read a table, indexed by line number. A `ValueError` names the line of what cannot be read.

    Args:
        content: the file, in any usual encoding and dialect.
        kinds: of the expected columns. Any others are kept too.
        anchor: a column that every row fills. It marks the header, and tells rows from titles and totals.
        names: text to recognise, even if its case, code page or leading zeros have changed.
    """
    lines, cells, delimiter = _cells(_decode(content), kinds, anchor)
    numeric = [each.texts for each in cells if kinds.get(each.name) in ("integer", "number")]
    decimal_mark = _decimal_mark(itertools.chain.from_iterable(zip(*numeric)), delimiter)
    known = _by_form(list(names))
    columns = {each.name: _column(each, kinds.get(each.name), decimal_mark, known) for each in cells}
    return pd.DataFrame(columns, lines)


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook; save it as CSV")
    if b"\0" in content[:2]:  # UTF-16 without its mark: the header begins in ASCII
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    return _lenient_utf8(content)


def _lenient_utf8(content: bytes) -> str:
    """Bytes that are not UTF-8 are read as Windows writes them in the West. Only names can suffer."""
    text = content.decode("utf-8-sig", "surrogateescape")
    return re.sub(
        "[\udc80-\udcff]", lambda lone: bytes([ord(lone[0]) % 256]).decode("cp1252", "replace"), text
    )


def _by_form(names: list[str]) -> dict[str, str]:
    """Each name by the forms in which a spreadsheet may give it back. Closer forms take precedence."""
    forms: dict[str, str] = {}
    for name in names:
        forms |= {_plain(_lenient_utf8(name.encode(page, "replace"))): name for page in _CODE_PAGES}
        with contextlib.suppress(ValueError):
            forms[f"{float(name):.12g}"] = name  # "007" comes back as 7
    return forms | {_plain(name): name for name in names} | {name.strip(): name for name in names}


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().lstrip("\ufeff").rstrip(".").casefold()


def _find_header(lines: list[str], anchor: str) -> tuple[int, str]:
    """The number of the line that names the columns, counted from 0, and the delimiter."""
    for number, line in enumerate(lines):
        if anchor in line.casefold():
            for delimiter in _DELIMITERS:
                if anchor in map(
                    _plain, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                ):
                    return number, delimiter
    raise ValueError(f"it lacks the column {anchor!r}")


def _cells(text: str, kinds: Mapping[str, Kind], anchor: str) -> tuple[pd.Index, list[_Texts], str]:
    """The rows' lines, the columns, and the delimiter. Titles, empty rows and totals are left out."""
    lines = io.StringIO(text.rstrip("\x1a\0"), newline="").readlines()
    first, delimiter = _find_header(lines, anchor)
    reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
    header = [_plain(name) if _plain(name) in kinds else name.strip() for name in next(reader)]
    named = [index for index, name in enumerate(header) if name]
    if twice := [name for name in kinds if header.count(name) > 1]:
        raise ValueError(f"it has two columns {twice[0]!r}")
    place, width = header.index(anchor), max(index for index in named if header[index] in kinds) + 1

    rows = {}
    for row in reader:
        filled = {index for index, cell in enumerate(row) if cell.strip()}
        is_remark = len(named) > 1 and filled == {0} and not _BARE_NUMBER.fullmatch(row[0].strip())
        lacks_only_a_number = kinds[anchor] != "text" and len(filled) == len(named) - 1 > 1
        if is_remark or not (place in filled or lacks_only_a_number):
            continue
        if len(row) == len(header) and all(_plain(cell) == _plain(name) for cell, name in zip(row, header)):
            continue
        line = first + reader.line_num
        is_cut_off = len(row) < width and line == len(lines) and not text.endswith(("\n", "\r"))
        if is_cut_off or any(cell.strip() for cell in row[len(header) :]):
            raise ValueError(f"line {line} has {len(row)} cells under a header of {len(header)}")
        row += [""] * (len(header) - len(row))
        rows[line] = [row[index].strip() for index in named]
    numbers, columns = pd.Index(list(rows)), dict[str, _Texts]()
    for place, index in enumerate(named):
        texts = [row[place] for row in rows.values()]
        columns.setdefault(header[index], _Texts(header[index], numbers, texts))
    return numbers, list(columns.values()), delimiter


def _decimal_mark(texts: Iterable[str], delimiter: str) -> str:
    """As the first number shows it that can be read in only one way."""
    for text in texts:
        marks = re.findall("[.,]", text)
        if len(marks) == 1 and not _AMBIGUOUS.fullmatch(text.translate(_TYPOGRAPHY)):
            return marks[0]
    return "," if delimiter == ";" else "."


def _number(text: str, decimal_mark: str) -> float:
    if decimal_mark == "." and _AS_WRITTEN.fullmatch(text):
        return float(text)
    if text.casefold() in _MISSING:
        return np.nan
    text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    if text.endswith("%"):
        return _rounded(_number(text[:-1], decimal_mark) / 100)
    if _GROUPED.fullmatch(text) or (_AMBIGUOUS.fullmatch(text) and decimal_mark not in text):
        grouping = re.findall("[.,]", text)[0]
        text = text.replace(grouping, "")
    return float(text.replace(",", "."))


def _column(
    cells: _Texts, kind: Kind | None, decimal_mark: str, names: Mapping[str, str]
) -> pd.Series | np.ndarray:
    if kind is None:  # the user's own column
        try:
            whole = all(re.fullmatch(r"-?\d+", text) for text in cells.texts)
            return _column(cells, "integer" if whole else "number", decimal_mark, names)
        except ValueError:
            return _column(cells, "text", decimal_mark, {})

    def read(text: str) -> object:
        if kind == "text":
            text = re.sub(f"^'(?={_FORMULA_START})", "", text)
            return names.get(text, names.get(_plain(text), text)) if text else np.nan
        if kind == "boolean":
            return _BOOLEANS[text.casefold()] if text else np.nan
        if kind == "integer" and text.isdecimal():
            return int(text)  # a seed may have more digits than a float
        number = _number(text, decimal_mark)
        return int(number) if kind == "integer" and number.is_integer() else number

    texts, values = cells.texts, {}
    for text in dict.fromkeys(texts):
        try:
            values[text] = read(text)
        except (KeyError, ValueError):
            line = cells.lines[texts.index(text)]
            wanted = "true or false" if kind == "boolean" else "a number"
            raise ValueError(f"line {line} has {text!r} for {cells.name}, which should be {wanted}") from None
    column = [values[text] for text in texts]
    return np.array(column, float) if kind == "number" and column else pd.Series(column, cells.lines)
