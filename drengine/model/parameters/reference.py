"""The parameters in words, for the manual and for `drengine parameters`."""

from typing import Literal, NamedTuple, get_args, get_origin

from drengine.model.parameters.checked import RECIPE_GROUPS, other_names
from drengine.model.parameters.kinds import Group
from drengine.model.parameters.shared import Shared


class Entry(NamedTuple):
    name: str
    other_names: list[str]
    default: str
    """As a user would type it, and empty for one that is unset."""
    meaning: str


def entries_by_recipe() -> dict[str, list[Entry]]:
    """The shared parameters are under the empty name."""
    return {"": _entries(Shared)} | {name: _entries(group) for name, group in RECIPE_GROUPS.items()}


def _entries(group: type[Group]) -> list[Entry]:
    entries = []
    for name, field in group.model_fields.items():
        meaning = field.description or ""
        if get_origin(field.annotation) is Literal:
            meaning += f" One of {', '.join(f'`{one}`' for one in get_args(field.annotation))}."
        values = field.default if isinstance(field.default, tuple) else (field.default,)
        default = ",".join(str(value).lower() for value in values if value is not None)
        entries.append(Entry(name, other_names(name), default, meaning))
    return entries
