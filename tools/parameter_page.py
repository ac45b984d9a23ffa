"""Prints docs/parameters.md from the parameters' declaration."""

from typing import Literal, get_args, get_origin

from drengine.model.parameters import Parameters, other_names

_INTRODUCTION = """\
# Parameters

The same names serve `drengine reduce`, `drengine.reduce` and both protocols. Case does not matter,
values may be text, and an unknown name is an error that suggests the nearest. A job's own values
come first, then the daemon's current ones, then these defaults.

This page is generated: `python -m tools.parameter_page > docs/parameters.md`.

| Name | Java and other names | Default | Meaning |
|---|---|---|---|
"""


def render() -> str:
    rows = []
    for name, field in Parameters.model_fields.items():
        meaning = field.description or ""
        if get_origin(field.annotation) is Literal:
            meaning += (
                " One of " + ", ".join(f"`{one}`" for one in get_args(field.annotation)) + "."
            )
        aliases = ", ".join(f"`{alias}`" for alias in other_names(name))
        default = "" if field.default is None else f"`{str(field.default).lower()}`"
        rows.append(f"| `{name}` | {aliases} | {default} | {meaning} |\n")
    return _INTRODUCTION + "".join(rows)


if __name__ == "__main__":
    print(render(), end="")
