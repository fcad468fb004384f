"""Python's values as flags, as TOML and as JSON."""

import datetime
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from ._errors import InputError
from ._process import StrPath
from ._tables import Data, to_bytes

Config: TypeAlias = StrPath | Mapping[str, Any]
"""A TOML file, its contents as a dict, or the dict of its only search."""


def _plain(value: object) -> object:
    """With lists and Python's own numbers in the place of ranges, arrays and NumPy's numbers."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.datetime) and value.tzinfo is None and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"a setting cannot be a {type(value).__name__}")


def pairs(keywords: Mapping[str, object]) -> list[tuple[str, object]]:
    """A pair for each value that is given. A keyword may end in `_`, as `except_` must."""
    found: list[tuple[str, object]] = []
    for keyword, given in keywords.items():
        value = _plain(given)
        if isinstance(value, dict):
            value = [f"{key}={item}" for key, item in value.items()]
        items = value if isinstance(value, list) else [value]
        found += [(keyword.rstrip("_"), item) for item in items if item is not None and item is not False]
    return found


def _acceptances(given: object) -> list[object]:
    """`accept_doubts` as its flag takes it, from kinds and from dicts of a `kind` and its `models`."""
    value = _plain(given)
    found: list[object] = []
    for entry in value if isinstance(value, list) else [value]:
        if not isinstance(entry, dict):
            found.append(entry)
        elif entry.keys() != {"kind", "models"}:
            raise InputError("a dict in accept_doubts has the keys `kind` and `models`")
        else:
            globs = entry["models"] if isinstance(entry["models"], list) else [entry["models"]]
            # The flag splits at commas.
            found += [f"{entry['kind']}={str(glob).replace(',', '?')}" for glob in globs]
    return found


def flags(keywords: Mapping[str, object]) -> list[str]:
    keywords = {**keywords, "accept_doubts": _acceptances(keywords.get("accept_doubts"))}
    return [f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}") for name, value in pairs(keywords)]


def to_json(value: object) -> bytes:
    return json.dumps(_plain(value)).encode()


def models_to_bytes(models: Data) -> bytes:
    """One model as a dict, a list of them, or a table."""
    return to_json(models) if isinstance(models, Mapping | Sequence) else to_bytes(models)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    if value is None:
        raise InputError("a list in a config cannot hold None")
    return json.dumps(value, ensure_ascii=False)


def config_file(config: Config, folder: Path) -> Path:
    """A dict is written into `folder`."""
    if not isinstance(config, Mapping):
        return Path(config).absolute()
    whole = dict(config)
    if "search" not in whole:
        limits = whole.pop("limits", None)
        whole = {"search": [{"name": "search", **whole}], "limits": limits}
    path = folder / "config"
    lines = (f"{_toml(key)} = {_toml(_plain(value))}\n" for key, value in whole.items() if value is not None)
    path.write_text("".join(lines), encoding="utf-8")
    return path
