"""Keeping each finished part of a long study, so that an interrupted one goes on with the next."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pymc_msgarch as pmg


def kept(path: Path, work: Callable[[], Any]) -> Any:
    """The result of `work`, from the JSON file `path` if that exists."""
    if not path.exists():
        result = json.dumps(work(), default=lambda value: value.item())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(result)
    return json.loads(path.read_text())


def kept_fit(path: Path, fit: Callable[[], Any]) -> Any:
    """The trace that `fit` returns, from the saved fit `path` if that exists."""
    if not path.exists():
        start, idata = time.process_time(), fit()
        idata.attrs["cpu_seconds"] = time.process_time() - start
        pmg.save_fit(idata, path)
    return pmg.load_fit(path)
