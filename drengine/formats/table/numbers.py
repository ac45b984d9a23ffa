"""Numbers as people write them."""

import math
import re
from collections.abc import Iterable

from drengine.formats.table.lines import Line, shown

_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_SPELLINGS = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}dD\xa0\u2009\u202f\N{RIGHT SINGLE QUOTATION MARK}", "--ee   '"
)
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{other} ']\d{{3}})+|\d+)([{mark}]\d+)?|[{mark}]\d+|\d+\.)"
        r"([eE][-+]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_PLAIN_ROW = re.compile(r"[-+.\deEnNaA]*", re.ASCII)


def is_number(cell: str) -> bool:
    """True of a number written with either decimal mark."""
    return bool(_possible_marks(cell) or _INFINITE.fullmatch(cell))


def is_value(cell: str) -> bool:
    """True of a number, and of what stands for a missing one."""
    return cell.lower() in _MISSING or is_number(cell)


def parse_row(line: Line, cells: list[str], mark: str) -> list[float]:
    if mark == "." and _PLAIN_ROW.fullmatch("".join(cells)):
        try:
            return list(map(float, cells))
        except ValueError:
            pass  # the careful way finds the cell that is empty or wrong
    return [_parse(line, cell, mark) for cell in cells]


def decimal_mark(rows: Iterable[Line], delimiter: str) -> str:
    """The point or the comma. `1,234` could be either, so other cells must settle it."""
    certain: dict[str, tuple[Line, str]] = {}
    doubtful: dict[str, tuple[Line, str]] = {}
    groups_thousands = False
    for line in rows:
        for cell in line.cells(delimiter):
            if written := [mark for mark in _OTHER_MARK if mark in cell]:
                possible = _possible_marks(cell)
                if len(possible) == 2:
                    doubtful.setdefault(written[0], (line, cell))
                elif possible:
                    certain.setdefault(possible[0], (line, cell))
                    groups_thousands |= _OTHER_MARK[possible[0]] in written
    if len(certain) == 2:
        (first, first_cell), (line, cell) = certain.values()
        raise line.fault(
            f"{shown(cell)} has one decimal mark, and {shown(first_cell)} on line {first.number} "
            "the other: use the same one throughout"
        )
    mark = next(iter(certain), ".")
    # Semicolons come from the countries where 1.234 is over a thousand.
    suspects = [_OTHER_MARK[mark], *([mark] if delimiter == ";" and not certain else [])]
    for suspect in suspects:
        if suspect in doubtful and not groups_thousands:
            line, cell = doubtful[suspect]
            raise line.fault(
                f"{shown(cell)} could be {cell.replace(suspect, '')} or a decimal fraction: save "
                "the table without thousands separators, or with more than three decimals"
            )
    return mark


def _possible_marks(cell: str) -> list[str]:
    spelt = cell.translate(_SPELLINGS)
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(spelt)]


def _parse(line: Line, cell: str, mark: str) -> float:
    if cell.lower() in _MISSING:
        return math.nan
    if _INFINITE.fullmatch(cell):
        return float(cell)
    if not _NUMBER[mark].fullmatch(spelt := cell.translate(_SPELLINGS)):
        raise line.fault(
            f"{shown(cell)} is not a number: correct it, write NaN if it is missing, "
            "or start the line with # to leave it out"
        )
    return float(re.sub(f"[{_OTHER_MARK[mark]} ']", "", spelt).replace(",", "."))
