"""Named sets of `panel_model`'s options."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

PRESETS: dict[str, dict[str, Any]] = {
    "risk": {
        "n_regimes": 1,
        "innovations": "skewt",
        "leverage": True,
        "scale": True,
        "multiplier": "market",
    },
}


def with_presets(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let the keyword `preset` supply the options that a call leaves out."""

    @wraps(function)
    def wrapper(*arguments: Any, **options: Any) -> Result:
        preset = options.get("preset")
        if preset is not None and not (isinstance(preset, str) and preset in PRESETS):
            raise ValueError(f"preset must be one of {list(PRESETS)} or None, got {preset!r}.")
        return function(*arguments, **PRESETS.get(preset or "", {}) | options)

    return wrapper
