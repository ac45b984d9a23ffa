"""The HISTORY component."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from drengine.formats.hds.components import cells, integer, lines, members, string
from drengine.formats.hds.types import characters
from drengine.formats.text import pieces
from drengine.model.provenance import HistoryRecord
from drengine.model.tree import Node, Structure, StructureArray, find

UNKNOWN_DATE = datetime(1, 1, 1, tzinfo=UTC)

# Not the calendar module's names, which follow the locale.
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATE = re.compile(r"\s*(\d+)[-/](\w{3})[-/](\d+)\s+(\d+)[:.](\d+)[:.]([\d.]+)")
_USUAL_WIDTH = 72
_MAX_WIDTH = 200


def read_history(history: Node | None, exact: Sequence[HistoryRecord]) -> tuple[HistoryRecord, ...]:
    """The records in use. One in `exact` stands in for the rounded form that it was stored in."""
    records = [_record(cell) for cell in _cells_in_use(history)]
    for index, original in enumerate(exact[: len(records)]):
        if _record(_cell(original)) == records[index]:
            records[index] = original
    return tuple(records)


def history_component(records: Sequence[HistoryRecord], earlier: Node | None) -> Structure:
    """A component for one or more records. Those from `earlier` keep their user, host and so on."""
    kept = _cells_in_use(earlier)
    stored = tuple(
        kept[index] if index < len(kept) and _record(kept[index]) == record else _cell(record)
        for index, record in enumerate(records)
    )
    components: dict[str, Node] = {
        "CREATED": characters(_format_date(records[0].date)),
        **members(earlier),
        "CURRENT_RECORD": np.array(len(stored), np.int32),
        "RECORDS": StructureArray("HIST_REC", (len(stored),), stored),
    }
    return Structure("HISTORY", components)


def _cells_in_use(history: Node | None) -> tuple[Structure, ...]:
    count = find(history, "CURRENT_RECORD")
    in_use = 0 if count is None else max(0, integer(count, "HISTORY.CURRENT_RECORD"))
    return cells(find(history, "RECORDS"))[:in_use]


def _record(cell: Structure) -> HistoryRecord:
    return HistoryRecord(
        _parse_date(string(find(cell, "DATE"))),
        string(find(cell, "COMMAND")),
        tuple(line.rstrip(" ") for line in lines(find(cell, "TEXT"))),
    )


def _cell(record: HistoryRecord) -> Structure:
    text = [piece for line in record.text for piece in pieces(line, _MAX_WIDTH) or [""]]
    components: dict[str, Node] = {
        "DATE": characters(_format_date(record.date)),
        "COMMAND": characters(record.command),
        "TEXT": characters(text or [""], _USUAL_WIDTH),
    }
    return Structure("HIST_REC", components)


def _parse_date(stored: str) -> datetime:
    """An unreadable date is no reason to refuse the data."""
    if not (match := _DATE.match(stored.upper())):
        return UNKNOWN_DATE
    year, month, day, hours, minutes, seconds = match.groups()
    try:
        midnight = datetime(int(year), _MONTHS.index(month) + 1, int(day), tzinfo=UTC)
        return midnight + timedelta(hours=int(hours), minutes=int(minutes), seconds=float(seconds))
    except (ValueError, OverflowError):
        return UNKNOWN_DATE


def _format_date(date: datetime) -> str:
    """In UTC, which a date without a zone is taken to be. The library rejects ISO 8601."""
    utc = date.astimezone(UTC) if date.tzinfo else date
    time = utc.time().isoformat("milliseconds")
    return f"{utc.year:04}-{_MONTHS[utc.month - 1]}-{utc.day:02} {time}"
