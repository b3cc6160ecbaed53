"""Digests of the package's own source, by which compiled code and saved tuning go out of date."""

import re
from functools import cache
from hashlib import sha256
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *from (pymc_msgarch[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(module: str) -> str:
    """Empty for a package, or for a name that is no module."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@cache
def _imports(module: str) -> set[str]:
    found = set()
    for parent, names in _IMPORT.findall(_source(module)):
        inside = [] if _source(parent) else re.findall(r"\w+", names)
        found |= {parent, *(f"{parent}.{name}" for name in inside)}
    return found


@cache
def source_digest(module: str) -> str:
    """Of a module and all that it imports from this package, directly or not."""
    used, new = set[str](), {module}
    while new:
        used |= new
        new = set[str]().union(*map(_imports, new)) - used
    return sha256("".join(map(_source, sorted(used))).encode()).hexdigest()[:16]
