"""docs/warnings.md lists every flag and warning, in the words that the code has."""

import ast
import re
from functools import cache
from pathlib import Path

from drengine import Quality

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "docs" / "warnings.md").read_text()
FIRST_CELLS = re.findall(r"^\| `(.*?)` \|", PAGE, re.MULTILINE)
FRAGMENTS = [one for cell in FIRST_CELLS for one in cell.split("` `") if not one.isupper()]
"""The warnings that the tables quote. Each … stands for a part that varies."""

FEWEST_WORDS = 4
"""A call with fewer only frames a text that is made elsewhere."""


@cache
def nodes():
    trees = [ast.parse(path.read_text()) for path in (ROOT / "drengine").rglob("*.py")]
    return [node for tree in trees for node in ast.walk(tree)]


def words_of(node):
    """The literal text of an expression, with … for whatever is filled in."""
    match node:
        case ast.Constant(value=str(text)):
            return re.sub(r"%[.\d]*[sdfr]", "…", text)
        case ast.JoinedStr(values=parts):
            return "".join(map(words_of, parts))
        case ast.BinOp(left=left, right=right):
            return words_of(left) + words_of(right)
    return "…"


def warnings_in(node):
    """What a call warns of, or what a function with `doubt` in its name hands back."""
    match node:
        case ast.Call(func=ast.Attribute(attr="warn" | "warning") | ast.Name(id="tell")):
            return [words_of(node.args[0])]
        case ast.Call(func=ast.Attribute(attr="append", value=target)):
            return [words_of(node.args[0])] if ast.unparse(target).endswith("warnings") else []
        case ast.FunctionDef(name=name) if "doubt" in name:
            ends = [one for one in ast.walk(node) if isinstance(one, ast.Return | ast.Yield)]
            return [words_of(one.value) for one in ends]
    return []


def pieces_of(text):
    return [piece.strip(" ,:;") for piece in text.split("…")]


def longest_piece(text):
    return max(pieces_of(text), key=len)


def test_every_flag_is_listed_with_its_value():
    assert [flag for flag in Quality if f"| `{flag.name}` | {flag.value} |" not in PAGE] == []


def test_every_warning_is_listed():
    texts = [text for node in nodes() for text in warnings_in(node)]
    worded = [text for text in texts if len(re.findall(r"[a-z]{2,}", text)) >= FEWEST_WORDS]
    keys = [longest_piece(fragment) for fragment in FRAGMENTS]
    assert worded
    assert [text for text in worded if not any(key in text for key in keys)] == []


def test_every_listed_warning_is_still_given():
    source = "\n".join(words_of(node) for node in nodes() if isinstance(node, ast.Constant))
    assert [one for one in FRAGMENTS if any(piece not in source for piece in pieces_of(one))] == []
