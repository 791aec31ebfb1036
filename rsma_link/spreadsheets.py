"""Tables as CSV that reads back unchanged, also after a spreadsheet has saved it in its own way."""

import contextlib
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from rsma_link.reading import encoding_of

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
_DELIMITERS = ";,\t| "  # a lone column is split at the first, so that a comma in it is a decimal mark
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")  # but not a spreadsheet's #DIV/0!
_TOTAL = re.compile(r"\W*((grand |sub)?totals?|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)
_LISTED = 5  # lines in a note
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


class Header(NamedTuple):
    """Where a table's rows begin, and how they are laid out."""

    lines: int  # how many come before the first row
    names: list[str]
    delimiter: str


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
    """Read a file as `read_table` does, under the first line that names the column `anchor`."""
    lines = text_lines(content)
    return read_table(lines, _find_header(lines, anchor), kinds, anchor, names)


def read_table(
    lines: list[str], header: Header, kinds: Mapping[str, Kind], anchor: str, names: Iterable[str] = ()
) -> pd.DataFrame:
    """The rows, indexed by line number. A `ValueError` names the line of what cannot be read.

    Args:
        lines: of the whole file.
        header: of the table.
        kinds: of the expected columns. Any others are kept too.
        anchor: a column that every row fills. It tells rows from remarks and totals.
        names: text to recognise, even if its case, code page or leading zeros have changed.
    """
    numbers, cells = _cells(lines, header, kinds, anchor)
    decimal_mark = _decimal_mark(cells, kinds, header.delimiter)
    known = _by_form(list(names))
    columns = {each.name: _column(each, kinds.get(each.name), decimal_mark, known) for each in cells}
    return pd.DataFrame(columns, numbers)


def text_lines(content: bytes) -> list[str]:
    """The lines of a file in any usual encoding, with their ends."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook; save it as CSV")
    encoding = encoding_of(content)
    text = _lenient_utf8(content) if encoding == "utf-8-sig" else content.decode(encoding)
    return io.StringIO(text.rstrip("\x1a\0"), newline="").readlines()


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, after the number of its first line, from 1. A space stands for any white space."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            yield number, [cell.strip() for cell in row]
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"a row cannot be split into cells ({error})") from None


def splittings(line: str) -> dict[str, list[str]]:
    """A line's cells under each delimiter, the likeliest first."""
    return {delimiter: next(split_lines([line], delimiter))[1] for delimiter in _DELIMITERS}


def is_aside(line: str) -> bool:
    """Whether it is a comment or a row of totals."""
    return bool(_COMMENT.match(line) or _TOTAL.match(line))


def left_out(name: str, what: str, lines: list[str], used: Iterable[int]) -> tuple[str, ...]:
    """A note on the lines of the file `name` that are neither empty nor `used`, since they hold no `what`."""
    skipped = sorted({n for n, line in enumerate(lines, 1) if re.search(r"\w", line)}.difference(used))
    if not skipped:
        return ()
    shown = [f"line {number} ({lines[number - 1].strip()[:30]!r})" for number in skipped[:_LISTED]]
    more = f" and {len(skipped) - _LISTED:,} more" if len(skipped) > _LISTED else ""
    return (f"Skipped in {name}, as no {what}: {', '.join(shown)}{more}.",)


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


def _find_header(lines: list[str], anchor: str) -> Header:
    for number, line in enumerate(lines, 1):
        if anchor in line.casefold():
            for delimiter, names in splittings(line).items():
                if anchor in map(_plain, names) and delimiter != " ":  # a title may have the word too
                    return Header(number, names, delimiter)
    raise ValueError(f"it lacks the column {anchor!r}")


def _cells(
    lines: list[str], header: Header, kinds: Mapping[str, Kind], anchor: str
) -> tuple[pd.Index, list[_Texts]]:
    """The rows' lines, and the columns. Remarks, empty rows and totals are left out."""
    names = [_plain(name) if _plain(name) in kinds else name for name in header.names]
    named = [index for index, name in enumerate(names) if name]
    if twice := [name for name in kinds if names.count(name) > 1]:
        raise ValueError(f"it has two columns {twice[0]!r}")
    place, width = names.index(anchor), max(index for index in named if names[index] in kinds) + 1

    rows = {}
    for number, row in split_lines(lines[header.lines :], header.delimiter):
        filled = {index for index, cell in enumerate(row) if cell}
        is_remark = len(named) > 1 and filled == {0} and not _BARE_NUMBER.fullmatch(row[0])
        lacks_only_a_number = kinds[anchor] != "text" and len(filled) == len(named) - 1 > 1
        if is_remark or not (place in filled or lacks_only_a_number):
            continue
        if len(row) == len(names) and all(_plain(cell) == _plain(name) for cell, name in zip(row, names)):
            continue
        line = header.lines + number
        is_cut_off = len(row) < width and line == len(lines) and not lines[-1].endswith(("\n", "\r"))
        if is_cut_off or any(row[len(names) :]):
            raise ValueError(f"line {line} has {len(row)} cells under a header of {len(names)}")
        row += [""] * (len(names) - len(row))
        rows[line] = [row[index] for index in named]
    numbers, columns = pd.Index(list(rows)), dict[str, _Texts]()
    for place, index in enumerate(named):
        texts = [row[place] for row in rows.values()]
        columns.setdefault(names[index], _Texts(names[index], numbers, texts))
    return numbers, list(columns.values())


def _decimal_mark(cells: list[_Texts], kinds: Mapping[str, Kind], delimiter: str) -> str:
    """As the first number shows it that can be read in only one way, or else as a column of reals does."""
    numeric = [each.texts for each in cells if kinds.get(each.name) in ("integer", "number")]
    for text in itertools.chain.from_iterable(zip(*numeric)):
        marks = re.findall("[.,]", text)
        if len(marks) == 1 and not _AMBIGUOUS.fullmatch(text.translate(_TYPOGRAPHY)):
            return marks[0]
    for name, _, texts in cells:
        if kinds.get(name) == "number" and texts and all(map(_AMBIGUOUS.fullmatch, texts)):
            return texts[0][-4]  # all have three decimals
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
