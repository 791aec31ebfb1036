"""Which columns of a packet trace hold the times, the users and the sizes, and in which units."""

import re
import unicodedata
from typing import NamedTuple

from rsma_link.spreadsheets import Header, is_aside, splittings

TIME, USER, SIZE = "time_ms", "user", "bytes"  # the plainest name for each role

_MS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1e3),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1.0),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "usec", "microseconds"), 1e-3),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-6),
}
_UNIT = "|".join(_MS_PER_UNIT)
_OF_A_PACKET = r"((frame|packet|pkt|payload|arrival|send|rel|relative)_)*"
_NAMES = {  # as words in lower case that are joined by underscores
    TIME: rf"{_OF_A_PACKET}(t|ts|times?|time_?stamp|arrival)(_relative|_epoch)?((_in)?_({_UNIT}))?|{_UNIT}",
    USER: r"(user|ue|uid|client|station|sta|receiver)(_?(id|index|idx|no|number))?",
    SIZE: rf"{_OF_A_PACKET}((size|length|len)((_in)?_(b|bytes?|bits?))?|bytes|bits)",
}
_OF_WIRESHARK = {"no", "source", "destination", "protocol", "info"}
_OF_TSHARK = re.compile(r"(frame|eth|ip|ipv6|udp|tcp|_ws)\..*")
_HEADER_WITHIN = 1000  # lines


class Columns(NamedTuple):
    header: Header  # in which the columns that are used have the name of their role
    given: dict[str, str]  # the user's name for each role
    ms_per_unit: float
    is_named: bool  # whether `traffic.columns` names them

    @property
    def others(self) -> list[str]:
        """The columns that have no role, and might hold the users. A capture has no users."""
        unused = [name for name in self.header.names if name and name not in self.given]
        return [] if _is_capture(unused) else unused

    @property
    def sizes_are_bits(self) -> bool:
        return "bit" in _words(self.given.get(SIZE, ""))

    def as_key(self) -> str:
        """The line of a scenario that names these columns."""
        return _as_key([self.given.get(name, "-") for name in self.header.names])


def find_columns(lines: list[str], named: str | None) -> Columns:
    """By `traffic.columns` if that is given, or else by the header. A `ValueError` says what is unclear."""
    header = _find_header(lines) if named is None else _named_header(lines, named)
    names = header.names
    given = {role: name for role in _NAMES if (name := _name_of(role, names))}
    unit = _unit(given[TIME], names)
    if unit is None:
        in_seconds = ["time_s" if name == given[TIME] else name if _role(name) else "-" for name in names]
        raise ValueError(
            f"its column {given[TIME]!r} has no unit. If that is seconds, set {_as_key(in_seconds)}. "
            "The other units are time_ms, time_us and time_ns"
        )
    if named is None and (row := _first_row(lines, header, names.index(given[TIME]))):
        header = header._replace(delimiter=row.delimiter)  # numpy.savetxt does not match them
    roles = {name: role for role, name in given.items()}
    header = header._replace(names=[roles.get(name, name) for name in names])
    return Columns(header, given, unit, is_named=named is not None)


def _as_key(names: list[str]) -> str:
    return f'traffic.columns = "{",".join(names)}"'


def _words(name: str) -> str:
    """Such as "arrival_time_s" for "ArrivalTime (s)"."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return "_".join(re.findall(r"[^\W_]+", text.casefold()))


def _role(name: str) -> str | None:
    words = _words(name)
    return next((role for role, pattern in _NAMES.items() if re.fullmatch(pattern, words)), None)


def _name_of(role: str, names: list[str]) -> str | None:
    """Of the column that has this role. The role's own name goes before any other."""
    fitting = [name for name in names if _role(name) == role]
    fitting = [name for name in fitting if _words(name) == role] or fitting
    if len(fitting) > 1:
        raise ValueError(
            f"both {fitting[0]!r} and {fitting[1]!r} could be {role}; choose with traffic.columns"
        )
    return fitting[0] if fitting else None


def _unit(time: str, names: list[str]) -> float | None:
    """The milliseconds in one unit of the column `time`, if its name or its neighbours show them."""
    return _MS_PER_UNIT.get(
        _words(time).rpartition("_")[2], _MS_PER_UNIT["s"] if _is_capture(names) else None
    )


def _is_capture(names: list[str]) -> bool:
    """Whether Wireshark or tshark has exported these columns, with its times in seconds."""
    return len(_OF_WIRESHARK.intersection(map(_words, names))) > 2 or any(map(_OF_TSHARK.match, names))


def _find_header(lines: list[str]) -> Header:
    """The line that names a column of times, and most others. It may be a comment."""
    scores: list[tuple[tuple[bool, int, int], Header]] = []
    for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
        text = re.sub(r" +(?=[(\[])", "", line.lstrip("#%/ \ufeff"))  # a unit in brackets is no column
        for delimiter, names in splittings(text).items():
            roles = list(map(_role, names))
            if TIME in roles:
                has_unit = any(_unit(name, names) for name, role in zip(names, roles) if role == TIME)
                is_sentence = delimiter == " " and 2 * roles.count(None) > len(roles)
                score = has_unit and not is_sentence, len(set(roles) - {None}), -roles.count(None)
                scores.append((score, Header(number, names, delimiter)))
    if not scores:
        raise ValueError(
            f"it lacks the column {TIME!r}, or one such as 'time_s' for seconds. Name its columns in their "
            f"order, as in {_as_key(['time_s', USER, SIZE])}"
        )
    return max(scores, key=lambda each: each[0])[1]


def _named_header(lines: list[str], named: str) -> Header:
    """The rows begin with the first line that has a time where `traffic.columns` says."""
    names = [name.strip() for name in re.split("[,;]", named)]
    roles = list(map(_role, names))
    if TIME not in roles:
        raise ValueError(f"traffic.columns = {named!r} should name the times, as time_s or time_ms does")
    header = Header(0, [name if role else "" for name, role in zip(names, roles)], ",")
    if row := _first_row(lines, header, roles.index(TIME)):
        return row
    raise ValueError(f"no line has the {len(names)} cells of traffic.columns = {named!r}")


def _first_row(lines: list[str], header: Header, place: int) -> Header | None:
    """The header moved down to the first line that fits it, with a number in this place."""
    for index, line in enumerate(lines[header.lines : header.lines + _HEADER_WITHIN], header.lines):
        splits = {} if is_aside(line) else {header.delimiter: []} | splittings(line)
        for delimiter, cells in splits.items():
            fits = len(cells) >= len(header.names) and not any(cells[len(header.names) :])
            if fits and re.fullmatch(r"\W?\d[\d.,]*(e[+-]?\d+)?", cells[place], re.IGNORECASE):
                return Header(index, header.names, delimiter)
    return None
