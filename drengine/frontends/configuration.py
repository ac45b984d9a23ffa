"""Lays the environment over a TOML file, and the command line over both."""

import codecs
import difflib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from drengine.engine.settings import Geometry, Limits
from drengine.frontends.settings import Settings
from drengine.model.errors import BadParameterError, NotFoundError, StorageError
from drengine.model.parameters import canonical_name

_PREFIX = "DRENGINE_"
_TABLES = ("limits", "parameters")
_SEPARATORS = {"data_roots": os.pathsep, "curve_clients": os.pathsep, "allowed_hosts": ","}
_PATHS = {"state_dir", "token_file", "tls_certificate", "tls_key", "curve_key"}
_KINDS = {
    "int": "an integer",
    "float": "a number",
    "bool": "true or false",
    "string": "text in quotes",
    "path": "a path in quotes",
    "is": "a path in quotes",  # is_instance_of, which only a Path gives
    "tuple": "a list in brackets",
    "model": "a table",
}

Key = tuple[str, ...]


def load_settings(
    file: Path | None, environment: Mapping[str, str], options: Mapping[str, object]
) -> Settings:
    """The settings, or an error that names the one at fault and where it came from."""
    file = file and file.absolute()
    values = _read(file) if file else {}
    origins: dict[Key, str] = {}
    for variable, text in environment.items():
        if text and (key := _key_of(variable)):
            _override(values, key, _from_text(key[-1], text))
            origins[key] = variable
    for name, value in options.items():
        if value is not None:
            values[name] = value
            origins[(name,)] = "the command line"
    try:
        return Settings.checked(values, file)
    except ValidationError as error:
        problem = error.errors()[0]
        places = [place for key, place in origins.items() if _concerns(key, problem)]
        raise BadParameterError(
            f"{places[0] if places else file or 'the settings'}: {_complaint(problem)}"
        ) from None


def _read(file: Path) -> dict[str, Any]:
    try:
        content = file.read_bytes()
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(content.decode("utf-16" if is_wide else "utf-8-sig"))
    except FileNotFoundError:
        raise NotFoundError(f"the configuration {file} does not exist") from None
    except OSError as error:
        raise StorageError(f"cannot read the configuration {file}: {error.strerror}") from None
    except UnicodeError as error:
        raise BadParameterError(f"{file} is not UTF-8 text: {error}") from None
    except tomllib.TOMLDecodeError as error:
        raise BadParameterError(f"{file} is not valid TOML: {error}") from None


def _key_of(variable: str) -> Key | None:
    """Other variables with the prefix, such as DRENGINE_ADDRESS, are the clients'."""
    if not variable.startswith(_PREFIX):
        return None
    name = variable.removeprefix(_PREFIX).lower()
    table, _, rest = name.partition("_")
    if table in _TABLES:
        return table, rest
    return (name,) if name in Settings.model_fields else None


def _from_text(name: str, text: str) -> object:
    """A path in the environment starts at the working directory, not beside the file."""
    if name == "prewarm":
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            return text
    if name in _SEPARATORS:
        items = [item.strip() for item in text.split(_SEPARATORS[name])]
        return items if name == "allowed_hosts" else [Path(item).absolute() for item in items]
    return Path(text).absolute() if name in _PATHS else text


def _override(values: dict[str, Any], key: Key, value: object) -> None:
    table = values.setdefault(key[0], {}) if len(key) > 1 else values
    if not isinstance(table, dict):
        return  # The check will name it.
    if key[0] == "parameters":
        for spelling in [name for name in table if canonical_name(name) == canonical_name(key[1])]:
            del table[spelling]
    table[key[-1]] = value


def _concerns(key: Key, problem: ErrorDetails) -> bool:
    if problem["loc"] == ("parameters",) == key[:1]:
        return key[1] in problem["msg"]
    return problem["loc"][: len(key)] == key


def _complaint(problem: ErrorDetails) -> str:
    where, kind = problem["loc"], problem["type"]
    name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in where)[1:]
    if kind == "extra_forbidden":
        tables = {"limits": Limits.model_fields, "prewarm": Geometry.model_fields}
        known = [
            *tables.get(str(where[0]), Settings.model_fields),
            *(f"limits.{limit}" for limit in Limits.model_fields),
        ]
        nearest = difflib.get_close_matches(str(where[-1]), known, n=1, cutoff=0)[0]
        return f"there is no setting {name!r}; the nearest is {nearest}"
    if kind == "value_error":
        return f"{name} {problem['ctx']['error']}".strip()
    wanted = _KINDS.get(kind.partition("_")[0])
    requirement = f"must be {wanted}" if wanted else problem["msg"].replace("Input should", "must")
    return f"{name} {requirement}" + ("" if name == "token" else f", not {problem['input']!r:.80}")
