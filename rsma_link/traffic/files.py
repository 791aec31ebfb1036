"""Read a user's trace of packets. Every line becomes a packet, or is named in a note, or is refused."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsma_link.archives import unpacked
from rsma_link.errors import InputError
from rsma_link.reading import read_bytes, shared
from rsma_link.spreadsheets import is_aside, left_out, read_table, text_lines
from rsma_link.traffic.columns import SIZE, TIME, USER, Columns, find_columns
from rsma_link.traffic.recorded import RecordedPackets

_MAX_FILE_MB = 128
_MAX_PACKET_BYTES = 10**9
_CLOCK_MS = 1e11  # a later time counts from 1970, and not from the start of the trace
_CAPTURES = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n")  # pcap and pcapng
_NUMBERS = re.compile(
    r'[\s"]*[-+]?\d[-+\d\s.,;|"eE]*$|[\s"]*[-+]?[\d.]+"?[,;|\t]'
)  # a line that is no remark


class _Trace(NamedTuple):
    table: pd.DataFrame  # by line
    columns: Columns
    notes: tuple[str, ...]


@shared
def read_packets(path: Path, named: str | None, packet_bytes: int | None) -> RecordedPackets:
    """`named` is `traffic.columns`. `packet_bytes` stands in for any sizes but a column called `bytes`."""
    table, columns, notes = _read(path, named)
    given = dict(columns.given)
    if packet_bytes and not columns.is_named and given.get(SIZE, SIZE).lower() != SIZE:
        notes += (f"traffic.packet_bytes takes the place of the column {given.pop(SIZE)!r} of {path.name}.",)

    def column(role: str, rule: str, lowest: float, highest: float, whole: bool = True) -> np.ndarray:
        values = pd.to_numeric(table[role], errors="coerce").to_numpy(float)
        valid = (values >= lowest) & (values <= highest)
        if whole:
            valid &= values == np.round(values)
        if not valid.all():
            line = table.index[valid.argmin()]
            cell = table[role][line]
            found = "nothing" if pd.isna(cell) else repr(cell) if isinstance(cell, str) else f"{cell:g}"
            raise InputError(f"{path}, line {line}: {given[role]} should be {rule}; got {found}")
        return values

    latest = 1e15 / columns.ms_per_unit
    times, users = column(TIME, "a number", -latest, latest, whole=False), None
    if times.min() * columns.ms_per_unit > _CLOCK_MS:
        times = times - times.min()
        notes += (f"The times of {path.name} are a clock's, so they are counted from its first packet.",)

    if (
        USER in table
        and table[USER].notna().all()
        and pd.to_numeric(table[USER], errors="coerce").isna().all()
    ):
        users, labels = pd.factorize(table[USER], sort=True)
        notes += (f"The users of {path.name}, from number 0 on, are {', '.join(labels):.200}.",)
    elif USER in table:
        users = column(USER, "a whole number from 0", 0, 2**31)
    elif columns.others:
        raise InputError(
            f"{path} has no column 'user'. If {columns.others[0]!r} is that column, call it so in the file "
            f"or in traffic.columns. To give every user all the packets, set {columns.as_key()}"
        )

    if SIZE in given:
        per_byte = 8 if columns.sizes_are_bits else 1
        most = per_byte * _MAX_PACKET_BYTES
        sizes = np.ceil(column(SIZE, f"a whole number from 1 to {most:,}", 1, most) / per_byte)
    elif packet_bytes:
        sizes = np.full(len(table), packet_bytes)
    else:
        raise InputError(
            f"{path} has no column 'bytes'; name it in traffic.columns, or give traffic.packet_bytes"
        )

    times_ms = times if columns.ms_per_unit == 1 else np.round(times * columns.ms_per_unit, 9)
    reading = (
        f"{path.name} is read as packets from {times_ms.min():,.6g} to {times_ms.max():,.6g} ms, by its "
        f"columns {', '.join(given.values())}.{' Every user gets all of them.' if users is None else ''}"
    )
    return RecordedPackets(path.name, times_ms, users, sizes, (reading, *notes))


@shared
def _read(path: Path, named: str | None) -> _Trace:
    with unpacked(path, _MAX_FILE_MB) as file:
        content = read_bytes(file, _MAX_FILE_MB, "keep only the packets that you need", key="traffic.path")
    if content.startswith(_CAPTURES):
        raise InputError(f"{path} is a binary capture. Export its packets from Wireshark as CSV")
    try:
        return _parse(content, path.name, named)
    except ValueError as error:
        raise InputError(f"cannot read {path} as packets: {error}") from None


@functools.lru_cache(maxsize=1)  # every changed copy of a scenario reads its file again
def _parse(content: bytes, name: str, named: str | None) -> _Trace:
    lines = text_lines(content)
    columns = find_columns(lines, named)
    header, rows = columns.header, ["\n" if is_aside(line) else line for line in lines]
    table = read_table(rows, header, {TIME: "number", SIZE: "integer"}, TIME)
    for number in np.setdiff1d(np.arange(header.lines, len(lines)) + 1, table.index):
        if _NUMBERS.match(lines[number - 1]):
            raise ValueError(f"line {number} does not fit the columns: {lines[number - 1].strip()[:80]!r}")
    if table.empty:
        raise ValueError("it holds no packets")
    used = table.index if columns.is_named else [header.lines, *table.index]
    return _Trace(table, columns, left_out(name, "packet", lines, used))
