"""The public names, as lines that a later release must still give."""

import dataclasses
import enum
import inspect
import re
from typing import get_args, get_type_hints

from typer.testing import CliRunner

import drengine
from drengine.cli import app
from drengine.frontends.settings import Settings
from drengine.model.parameters.reference import entries_by_recipe
from tools.reference import CALLED_ONLY, PUBLIC_MODULES


def surface():
    return sorted({*_python_names(), *_commands(), *_parameters(), *_settings(Settings, "")})


def _python_names():
    for module in PUBLIC_MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isfunction(value):
                yield from _arguments(path, value)
            elif inspect.isclass(value):
                yield from _members(path, value)


def _members(path, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{path}.{member.name} = {member.value}" for member in kind)
    elif issubclass(kind, drengine.DrengineError):
        yield f"{path}.status = {kind.status}"
    elif kind is drengine.Parameters:
        yield from (f"{path}.{name}" for name in ("parse", "updated") if hasattr(kind, name))
    else:
        yield from _arguments(path, kind)
        if dataclasses.is_dataclass(kind):
            yield from (f"{path}.{field.name}" for field in dataclasses.fields(kind))
        for name, method in inspect.getmembers(kind, inspect.isroutine):
            is_named = not name.startswith("_") and kind not in CALLED_ONLY
            if is_named or name == "__call__":
                yield f"{path}.{name}"
                yield from _arguments(f"{path}.{name}", method)


def _arguments(path, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        way = place if argument.kind <= argument.POSITIONAL_OR_KEYWORD else argument.kind.name
        yield f"{path}({way}: {argument.name})"
        if argument.default is not argument.empty:
            yield f"{path}({argument.name} is optional)"


def _commands():
    for command in app.registered_commands:
        name = command.name or command.callback.__name__
        yield f"command {name}"
        usage = CliRunner().invoke(app, [name, "--help"]).stdout.partition("Options:")[2]
        yield from (f"command {name} {flag}" for flag in re.findall(r"--[a-z][\w-]*", usage))
        for argument, kind in get_type_hints(command.callback).items():
            if isinstance(kind, enum.EnumType):
                yield from (f"command {name} --{argument} {choice}" for choice in kind)


def _parameters():
    for entry in (entry for entries in entries_by_recipe().values() for entry in entries):
        yield from (
            f"parameter {name}={entry.default}" for name in (entry.name, *entry.other_names)
        )
        annotation = drengine.Parameters.model_fields[entry.name].annotation
        yield from (f"parameter {entry.name} takes {word}" for word in _words(annotation))


def _words(annotation):
    for part in get_args(annotation):
        yield from [part] if isinstance(part, str) else _words(part)


def _settings(model, prefix):
    for name, field in model.model_fields.items():
        yield f"setting {prefix}{name}"
        if name == "limits":
            yield from _settings(field.annotation, "limits.")
