"""`make reference`: writes the manual's reference pages from the code."""

import ast
import dataclasses
import enum
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from typer.testing import CliRunner

import drengine
import drengine.batch
import drengine.simulate
from drengine.cli import app
from drengine.model.parameters.reference import entries_by_recipe
from drengine.recipes import RECIPES
from drengine.recipes.stage import key_of

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
PUBLIC_MODULES = drengine, drengine.batch, drengine.simulate
CALLED_ONLY = (
    drengine.Deglitcher,
    drengine.Interpolator,
    drengine.PhaseCorrector,
    drengine.Transform,
)
"""Their other methods are for the recipes."""

_PARAMETERS = """\
Give a parameter as `name=value` to `drengine reduce`, as a keyword to `drengine.reduce`, or as an
argument of a daemon's job. Case does not matter, and any value may be given as text. An unknown
name is an error that suggests the nearest one. A job's own values come first, then the daemon's
current ones, and then these defaults.

[Stages](stages.md) shows which stage reads each parameter. A recipe warns if it is given one that
none of its stages reads. `drengine parameters` prints this list."""
_STAGES = """\
A recipe is a list of stages, which run in this order. A stage that the input does not need is
skipped. `keep=NAME,NAME` also writes what those stages made. `drengine steps RECIPE` prints these
lists. Each name leads to the stage's method."""
_COMMANDS = """\
`drengine COMMAND --help` prints the same. Results go to standard output, and messages to standard
error. After a failure the exit status is not 0."""
_PYTHON = """\
These are the public names, which [later releases keep](../python.md#compatibility). Import nothing
else. [Python](../python.md) shows them in use."""


def pages() -> dict[Path, str]:
    parts = {
        "parameters": ("Parameters", _PARAMETERS, *_parameters()),
        "stages": ("Stages", _STAGES, *_stages()),
        "commands": ("Commands", _COMMANDS, *_commands()),
        "python": ("Python names", _PYTHON, *_python()),
    }
    remark = "<!-- Generated from the code by `make reference`. Do not edit. -->"
    return {
        FOLDER / f"{name}.md": "\n\n".join((f"# {title}", remark, *filter(None, rest))) + "\n"
        for name, (title, *rest) in parts.items()
    }


def _table(headings: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = (headings, ("---",) * len(headings), *rows)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _quoted(names: Any) -> str:
    return ", ".join(f"`{name}`" for name in names if name)


def _parameters() -> Iterator[str]:
    for recipe, entries in entries_by_recipe().items():
        yield f"## `{recipe}`" if recipe else "## General"
        yield _table(
            ("Name", "Default", "Meaning"),
            [
                (
                    f"`{one.name}`",
                    _quoted([one.default]),
                    one.meaning
                    + f" Also called {_quoted(one.other_names)}." * any(one.other_names),
                )
                for one in entries
            ],
        )


def _stages() -> Iterator[str]:
    for name, recipe in RECIPES.items():
        yield f"## `{name}`"
        yield _table(
            ("Stage", "What it does", "Parameters"),
            [
                (
                    f"[`{key_of(stage.name)}`](../method/{name}.md#{key_of(stage.name)})",
                    (stage.__doc__ or "").partition("\n")[0],
                    _quoted(stage.parameters),
                )
                for stage in recipe.stages
            ],
        )


def _commands() -> Iterator[str]:
    names = [one.name or one.callback.__name__ for one in app.registered_commands]
    for words in [], *([name] for name in names):
        run = CliRunner().invoke(app, [*words, "--help"], prog_name="drengine", terminal_width=100)
        yield f"## `{' '.join(['drengine', *words])}`"
        yield f"```text\n{run.stdout}```"


def _python() -> Iterator[str]:
    for module in PUBLIC_MODULES:
        yield f"## `{module.__name__}`"
        yield from _names(module)


def _names(module: ModuleType) -> Iterator[str]:
    values = {name: getattr(module, name) for name in module.__all__}
    errors = {
        name: value
        for name, value in values.items()
        if inspect.isclass(value) and issubclass(value, Exception)
    }
    for name in sorted(values.keys() - errors.keys(), key=lambda one: (one[0].isupper(), one)):
        yield f"### `{name}`"
        if inspect.isclass(value := values[name]):
            yield from _class(name, value)
        elif callable(value):
            yield from _function(name, value)
        else:
            yield "The version of drengine, as text."
    if errors:
        yield "### Errors"
        rows = [(f"`{name}`", f"`{one.status}`", _line(_doc(one))) for name, one in errors.items()]
        yield _table(("Class", "`status`", "Meaning"), rows)


def _class(name: str, kind: type) -> Iterator[str]:
    is_enum, is_model = issubclass(kind, enum.Enum), kind is drengine.Parameters
    is_record = is_enum or dataclasses.is_dataclass(kind) or issubclass(kind, tuple)
    if not (is_record or is_model):
        yield _signature(name, kind)
    yield _doc(kind)
    if is_record:
        yield _table(
            ("Member" if is_enum else "Field", "Value" if is_enum else "Type", "Meaning"),
            list(_fields(kind)),
        )
    members = dict.fromkeys(key for base in _own_bases(kind) for key in vars(base))
    named = ("parse", "updated") if is_model else [key for key in members if key[0] != "_"]
    for key in ["__call__"] if kind in CALLED_ONLY else named:
        if inspect.isroutine(value := getattr(kind, key, None)) and callable(value):
            yield f"#### `{name}.{key}`"
            yield from _function(key, value)
        elif inspect.ismethoddescriptor(value) or isinstance(value, property):
            yield f"#### `{name}.{key}`"
            yield _doc(value)


def _own_bases(kind: type) -> list[type]:
    return [base for base in kind.__mro__[::-1] if base.__module__.startswith("drengine")]


def _fields(kind: type) -> Iterator[tuple[str, ...]]:
    """Python drops the text below a field, so it is read from the source."""
    for base in _own_bases(kind):
        [definition] = ast.parse(inspect.getsource(base)).body
        for line, below in zip(definition.body, [*definition.body[1:], None], strict=True):
            if isinstance(line, ast.AnnAssign):
                target, stated = line.target, line.annotation
            elif isinstance(line, ast.Assign) and issubclass(kind, enum.Enum):
                target, stated = line.targets[0], None
            else:
                continue
            if not (name := ast.unparse(target)).startswith("_"):
                said = ast.unparse(stated) if stated else getattr(kind, name).value
                meaning = below.value.value if isinstance(below, ast.Expr) else ""
                yield f"`{name}`", f"`{said}`".replace(" | ", "` or `"), _line(meaning)


def _function(name: str, function: Any) -> Iterator[str]:
    yield _signature(name, function)
    text, lists_them, _ = _doc(function).partition("\nParameters\n")
    yield text.strip() + " See [Parameters](parameters.md)." * bool(lists_them)


def _signature(name: str, function: Any) -> str:
    """Without the types, whose wording differs between versions of Python and NumPy."""
    given = inspect.signature(function).parameters.values()
    plain = [one.replace(annotation=one.empty) for one in given if one.name != "self"]
    text = re.sub(r"<function [^=]*>", "...", str(inspect.Signature(plain)))
    start = "async def" if inspect.iscoroutinefunction(function) else "def"
    start = "class" if inspect.isclass(function) else start
    if len(name + text) > 80:
        text = "(\n    " + re.sub(r", (?=\*|\w+[=,)])(?!\d)", ",\n    ", text[1:])[:-1] + ",\n)"
    return f"```python\n{start} {name}{text}\n```"


def _doc(value: Any) -> str:
    return inspect.getdoc(value) or ""


def _line(text: str) -> str:
    return " ".join(text.split())


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
