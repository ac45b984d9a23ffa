"""Prints docs/parameters.md from the parameters' declaration."""

from drengine.model.parameters.reference import Entry, entries_by_recipe

_INTRODUCTION = """\
# Parameters

The same names serve `drengine reduce`, `drengine.reduce` and both protocols. Case does not matter,
values may be text, and an unknown name is an error that suggests the nearest. A job's own values
come first, then the daemon's current ones, then these defaults. `drengine parameters` prints them,
and a recipe says so when it is given another recipe's.

This page is generated: `python -m tools.parameter_page > docs/parameters.md`.
"""
_HEADING = """
| Name | Java and other names | Default | Meaning |
|---|---|---|---|
"""


def render() -> str:
    return _INTRODUCTION + "".join(
        (f"\n## `{recipe}`\n" if recipe else "") + _HEADING + "".join(map(_row, entries))
        for recipe, entries in entries_by_recipe().items()
    )


def _row(entry: Entry) -> str:
    others = ", ".join(f"`{name}`" for name in entry.other_names)
    default = entry.default and f"`{entry.default}`"
    return f"| `{entry.name}` | {others} | {default} | {entry.meaning} |\n"


if __name__ == "__main__":
    print(render(), end="")
