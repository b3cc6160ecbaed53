"""Keeping each finished part of a long study, so that an interrupted one goes on with the next."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any


def kept(path: Path, work: Callable[[], Any]) -> Any:
    """The result of `work`, from the JSON file `path` if that exists."""
    if not path.exists():
        result = json.dumps(work(), default=lambda value: value.item())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(result)
    return json.loads(path.read_text())
