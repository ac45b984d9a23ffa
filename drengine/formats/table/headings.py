"""The headings of a table's columns, and what each says that its column holds."""

import re
from dataclasses import dataclass

from drengine.formats import units
from drengine.formats.table.grid import Grid
from drengine.formats.table.lines import SPACES, Line, shown

_POSITION = r"((mirror|stage|fts) )?pos(ition)?s?|opd|(optical )?path diff(erence)?|retardation"
_ROLES = {
    "position_time": "position time",
    "position": _POSITION,
    "time": "t|time|timestamp",
    "laser": r"laser( ?\w+)?",
    "wavenumber": "wave ?numbers?",
    "variance": r"variance( \d+)*",
    "counter": r"index|idx|row|sample|frame|point|n|no|nr|unnamed 0|",
}
_BRACKETS = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
# What follows the name: `OPD in mm`, `opd_mm`, `OPD / mm`, `opdMm`.
_SUFFIX = re.compile(r"(.*?)(?:[\s_]in[\s_]|[\s_/,:.-]|(?<=[a-z])(?=[A-Z]))\s*([^\s_/,:.]+)")
_STATEMENT = re.compile(
    rf"\b(?:{_POSITION}|units?)[\W_]+(?:(?:is|are|in|units?)\W+)*(?P<unit>\w+)(?![\w/])", re.I
)
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_LONGEST = 200


@dataclass(frozen=True)
class Heading:
    """One column's heading."""

    line: Line
    text: str
    role: str | None
    """The array that it names, or `counter` for row numbers. A detector has none."""
    unit: str

    def __str__(self) -> str:
        return f"line {self.line.number}: the column {shown(self.text)}"


def find_headings(grid: Grid) -> dict[int, Heading]:
    """The heading of each column by its index, if the table has a row of them."""
    lines = [line for line in grid.preamble if re.search(r"\w", line.text)]
    bare = [line for line in lines if not line.is_comment]
    for candidates in (bare, lines):
        if candidates and (cells := _heading_cells(candidates[-1], grid)):
            line = candidates[-1]
            above = _heading_cells(candidates[-2], grid) if len(candidates) > 1 else {}
            if above and any(_is_unit(cell.strip("()[]")) for cell in cells.values()):
                cells = {i: f"{above.get(i, '')} ({cells[i].strip('()[]')})" for i in cells}
            return {index: _heading(line, cell) for index, cell in cells.items()}
    if lines:
        _check_not_headings((bare or lines)[-1], grid)
    return {}


def check_no_unit_is_stated(preamble: list[Line]) -> None:
    """Positions are about to be taken as cm, so the text above them must not say otherwise."""
    for line in preamble:
        for match in _STATEMENT.finditer(line.text[: 10 * _LONGEST]):
            if match["unit"] != "in" and units.size(match["unit"], "cm") not in (None, 1):
                raise line.fault(
                    f"{shown(match[0])} suggests that the positions are not in cm: state their "
                    f"unit in a row of headings, as in 'position ({match['unit']})'"
                )


def _heading_cells(line: Line, grid: Grid) -> dict[int, str]:
    """The line's cells by column, if it has one for each."""
    for cells in _ways_to_split(line, grid.delimiter):
        if len(cells) >= grid.filled.stop and not any(cells[grid.values.shape[1] :]):
            written = [cell for cell in cells if cell]
            if len(written) > 1 or (written and _heading(line, written[0]).role):
                return dict(enumerate(cells[: grid.values.shape[1]]))
    return {}


def _ways_to_split(line: Line, delimiter: str) -> list[list[str]]:
    if delimiter != SPACES and (delimiter in line.text or not line.is_comment):
        return [line.cells(delimiter)]
    words = line.cells(SPACES)
    phrases: list[str] = []
    for word in words:  # `OPD (mm) Detector 1` is two headings
        if phrases and (word.startswith(("(", "[", "/")) or word.isdigit() or _is_unit(word)):
            phrases[-1] += f" {word}"
        else:
            phrases.append(word)
    aligned = re.split(r"\s{2,}|\t", line.text.strip())
    is_whole = _is_unit(words[0].strip("()[]")) or _heading(line, words[0]).role is not None
    fits_as_words = is_whole and not any(map(_is_unit, (w.strip("()[]") for w in words[1:2])))
    return [phrases, aligned, line.cells(","), *([words] if fits_as_words else [])]


def _check_not_headings(line: Line, grid: Grid) -> None:
    """Headings that do not match the columns must not pass for a title."""
    cells = [cell for cell in line.cells(grid.delimiter) if cell]
    roles = [_heading(line, cell).role for cell in cells]
    names_columns = not line.is_comment and len(cells) > 1 and (roles[0] or "laser" in roles)
    lengths = (units.size(unit, "cm") for unit in _BRACKETS.findall(line.text))
    if names_columns or any(length not in (None, 1) for length in lengths):
        raise line.fault(
            f"{shown(line.text)} does not have one heading for each of the {len(grid.filled)} "
            "columns: correct it, and put quotes around a heading that holds the delimiter"
        )


def _heading(line: Line, text: str) -> Heading:
    name, unit = text[:_LONGEST].translate(_WIDE_BRACKETS).strip(), ""
    if brackets := _BRACKETS.findall(name):
        name = _BRACKETS.sub(" ", name).strip()
        unit = next(filter(_is_unit, brackets), brackets[-1]).strip().removeprefix("in ")
    if not unit and _is_unit(name):
        name, unit = "?", name
    elif not unit and (suffixed := _SUFFIX.fullmatch(name)) and _is_unit(suffixed[2]):
        name, unit = suffixed[1], suffixed[2]
    if unit and (factor := re.search(r"(?<![^\W_])x?\d[-+.^*\deE]*\W*$", name)):
        unit = f"{factor[0]} {unit}"  # `1e-3 cm` is not cm
    words = " ".join(re.findall(r"[^\W_]+|\?", name.lower()))
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, words)), None)
    if role in (None, "counter") and unit:
        role = None
    return Heading(line, text, role, unit)


def _is_unit(text: str) -> bool:
    """Also true of what the wrong code page has made of µm, so that it is not taken for cm."""
    is_known = any(units.size(text, standard) for standard in units.STANDARD.values())
    return is_known or re.fullmatch(r"([^ -~]{1,2}|\?)m", text) is not None
