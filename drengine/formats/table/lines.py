"""From bytes to the lines of a table, and from a line to its cells."""

import codecs
import csv
import io
import re
from typing import BinaryIO, NamedTuple

from drengine.model.errors import BadDataError, TooLargeError

SPACES = " "
"""As a delimiter, any run of white space."""

_MAX_LINES = 5_000_000
_MAX_LINE_LENGTH = 1 << 24
_SNIFFED_BYTES = 4096
_MARKS = {  # UTF-32 first, since its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
_BLANK = re.compile(r'[\s,;|"]*')
# A spreadsheet's `#N/A` or `#DIV/0!` is a cell.
_COMMENT_MARK = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|!|//)[#%!/]*')
_TRAILING_COMMENT = re.compile(r'^([\s"]*[-+.]*\d[^#]*?)#(?!N/A|[A-Z/0]+[!?]|IN[DF]|QNAN).*')
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')


class NotATableError(BadDataError):
    """The file is not a table at all, as opposed to a table with a fault."""


class Line(NamedTuple):
    """A line that is not blank. A comment's text is without its mark."""

    number: int
    text: str
    is_comment: bool

    def cells(self, delimiter: str) -> list[str]:
        if '"' not in self.text:
            if delimiter == SPACES:
                return self.text.split()
            return [cell.strip() for cell in self.text.split(delimiter)]
        text = " ".join(self.text.split()) if delimiter == SPACES else self.text
        try:
            quoted = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise self.fault(f"its quotes are damaged ({error})") from error
        return [cell.strip() for cell in quoted]

    def fault(self, problem: str) -> BadDataError:
        return BadDataError(f"line {self.number}: {problem}")


def shown(text: str) -> str:
    """Text from the file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def read_text(file: BinaryIO) -> str:
    """The whole file, with every line ending in a line feed alone."""
    start = file.read(_SNIFFED_BYTES)
    encoding = _wide_encoding(start)
    if _CONTROL.search(start.decode(encoding or "latin-1", "replace").rstrip("\0")):
        raise NotATableError("it is binary")
    content = start + file.read()
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise BadDataError(f"its {encoding.upper()} text is truncated or damaged") from error
        # Digits are the same in every code page, so a wrong guess can spoil only comments.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    return _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def split_lines(text: str) -> list[Line]:
    if text.count("\n") > _MAX_LINES:
        raise TooLargeError(f"it has more than {_MAX_LINES} lines: use a binary format")
    lines: list[Line] = []
    for number, content in enumerate(io.StringIO(text), start=1):
        content = content.removesuffix("\n")
        if len(content) > _MAX_LINE_LENGTH:
            raise TooLargeError(f"line {number} is longer than {_MAX_LINE_LENGTH} characters")
        if lines and _closes_quote(lines[-1], content):
            lines[-1] = lines[-1]._replace(text=f"{lines[-1].text} {content}")
        elif mark := _COMMENT_MARK.match(content):
            lines.append(Line(number, content[mark.end() :], True))
        elif not _BLANK.fullmatch(content):
            bare = _TRAILING_COMMENT.sub(r"\1", content) if "#" in content else content
            lines.append(Line(number, bare, False))
    return lines


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, from a byte-order mark or from the zero half of most characters."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return None


def _closes_quote(previous: Line, content: str) -> bool:
    """Whether this is the rest of a cell that has a line break in it."""
    is_open = content.count('"') % 2 == previous.text.count('"') % 2 == 1
    return is_open and not previous.is_comment and _OPEN_QUOTE.search(previous.text) is not None
