"""Prints docs/parameters.md from the parameters' declaration."""

from typing import Literal, get_args, get_origin

from drengine.model.parameters import other_names
from drengine.model.parameters.checked import RECIPE_GROUPS
from drengine.model.parameters.kinds import Group
from drengine.model.parameters.shared import Shared

_INTRODUCTION = """\
# Parameters

The same names serve `drengine reduce`, `drengine.reduce` and both protocols. Case does not matter,
values may be text, and an unknown name is an error that suggests the nearest. A job's own values
come first, then the daemon's current ones, then these defaults.

This page is generated: `python -m tools.parameter_page > docs/parameters.md`.
"""
_HEADING = """
| Name | Java and other names | Default | Meaning |
|---|---|---|---|
"""


def render() -> str:
    sections = [f"\n## `{name}`\n{_table(group)}" for name, group in RECIPE_GROUPS.items()]
    return _INTRODUCTION + _table(Shared) + "".join(sections)


def _table(group: type[Group]) -> str:
    rows = []
    for name, field in group.model_fields.items():
        meaning = field.description or ""
        if get_origin(field.annotation) is Literal:
            meaning += (
                " One of " + ", ".join(f"`{one}`" for one in get_args(field.annotation)) + "."
            )
        aliases = ", ".join(f"`{alias}`" for alias in other_names(name))
        default = (
            ""
            if field.default is None
            else f"`{str(field.default).lower().strip('()').replace(' ', '')}`"
        )
        rows.append(f"| `{name}` | {aliases} | {default} | {meaning} |\n")
    return _HEADING + "".join(rows)


if __name__ == "__main__":
    print(render(), end="")
