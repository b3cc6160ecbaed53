"""Nested states as JSON and plain arrays in one `.npz` file, so that reading one runs no code."""

import dataclasses
import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pymc_msgarch.compat.pymc import STATE_TYPES
from pymc_msgarch.disk.atomic import replacing


def write_archive(path: Path, value: Any) -> None:
    """Save `value`, whole or not at all."""
    arrays: list[np.ndarray] = []
    outline = json.dumps(_encode(value, arrays, "state")).encode()
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, *arrays, outline=np.frombuffer(outline, np.uint8))


def read_archive(path: Path, typed: bool = True) -> Any:
    """What `write_archive` saved. Unless `typed`, records come as dicts, whatever their class."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return _decode(json.loads(arrays["outline"].tobytes()), arrays, typed)


def _is_record(kind: Any) -> bool:
    """Whether a class merely holds its fields: a sampling state or a named tuple."""
    return isinstance(kind, type) and (
        issubclass(kind, STATE_TYPES) or (issubclass(kind, tuple) and hasattr(kind, "_fields"))
    )


def _encode(value: Any, arrays: list[np.ndarray], where: str) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if isinstance(value, np.dtype):
        return {"dtype": value.str}
    if kind in (list, tuple):
        # NUTS keeps a number for each draw, and an archive member for each would be slow.
        if len(value) > 1 and all(type(item) is np.float64 for item in value):
            return {kind.__name__: _encode(np.array(value), arrays, where)}
        return {kind.__name__: [_encode(item, arrays, where) for item in value]}
    if kind is dict:
        pairs = [[_encode(x, arrays, f"{where}.{pair[0]}") for x in pair] for pair in value.items()]
        return {"dict": pairs}
    if _is_record(kind):
        names = getattr(kind, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        fields = {name: _encode(getattr(value, name), arrays, f"{where}.{name}") for name in names}
        return {"record": [kind.__module__, kind.__qualname__, fields]}
    raise TypeError(
        f"A checkpoint cannot hold the {kind.__name__} at {where}. Steps must keep their state in "
        "numbers, text, numeric arrays, lists, tuples and dicts."
    )


def _decode(outline: Any, arrays: Any, typed: bool) -> Any:
    decode = partial(_decode, arrays=arrays, typed=typed)
    if not isinstance(outline, dict):
        return outline
    ((tag, content),) = outline.items()
    if tag in ("array", "scalar"):
        array = arrays[f"arr_{content}"]
        return array if tag == "array" else array[()]
    if tag == "dtype":
        return np.dtype(content)
    if tag in ("list", "tuple"):
        packed = isinstance(content, dict)
        items = decode(content) if packed else map(decode, content)
        return list(items) if tag == "list" else tuple(items)
    if tag == "dict":
        return {decode(key): decode(item) for key, item in content}
    module, name, outlines = content
    fields = {field: decode(item) for field, item in outlines.items()}
    if not typed:
        return fields
    # Looked up among what is loaded already: a file never causes an import.
    kind = getattr(sys.modules.get(module), "__dict__", {}).get(name)
    if kind is None or not _is_record(kind):
        raise ValueError(f"{module}.{name} is not a sampling state")
    return kind(**fields)
