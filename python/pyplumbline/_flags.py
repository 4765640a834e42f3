"""Keywords as the flags of `plumbline run`, so that one parser checks both."""

import os
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

Path: TypeAlias = str | os.PathLike[str]
_RENAMED = {"params_file": "params", "passes": "pass", "topics": "topic"}


def flags(params: Mapping[str, object] | None, **options: Path | Iterable[str] | None) -> list[str]:
    """A flag for each option that is set, and for each item of one that is a list."""
    if params is not None and not isinstance(params, Mapping):
        raise TypeError("params takes a dict such as {'heading.two_axis': True}; a file goes to params_file")
    words = [f"--set={name}={_text(value)}" for name, value in (params or {}).items()]
    for name, value in options.items():
        words += [f"--{_RENAMED.get(name, name).replace('_', '-')}={item}" for item in listed(value)]
    return words


def listed(value: Path | Iterable[str] | None) -> list[str]:
    if value is None:
        return []
    return [os.fspath(value)] if isinstance(value, str | os.PathLike) else list(value)


def _text(value: object) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return ",".join(map(str, np.ravel(value)))
    return "auto" if value is None else str(value)
