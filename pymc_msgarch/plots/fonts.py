"""Fonts for names that Matplotlib's own font cannot draw, such as Chinese ones."""

import unicodedata
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn", Axes, np.ndarray)

# Matplotlib's font of boxes. Asked for by name, it draws them without a warning for each.
_BOXES = "Last Resort High-Efficiency"
_reported_scripts: set[str] = set()


def with_fallback_fonts(plot: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Give a plot's text the system fonts that it needs, and leave `rcParams` alone."""

    @wraps(plot)
    def draw(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Drawn:
        axes = plot(*args, **kwargs)
        for ax in np.ravel(np.asarray(axes, dtype=object)):
            _add_fonts(ax)
        return axes

    return draw


def _add_fonts(ax: Axes) -> None:
    ax.get_xticklabels(), ax.get_yticklabels()  # ticks have no text until it is asked for
    texts = ax.findobj(Text)
    lacking = frozenset().union(*map(_lacking, texts))
    if not lacking:
        return
    families, undrawn = _fallbacks(lacking)
    for text in texts:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    scripts = {unicodedata.name(character, "?").split()[0] for character in undrawn}
    if scripts - _reported_scripts:
        _reported_scripts.update(scripts)
        warnings.warn(
            f"No installed font has characters such as {min(undrawn)!r}, so plots show boxes for "
            "them. Install one that does, such as Noto Sans CJK for Chinese, Japanese and Korean.",
            stacklevel=3,
        )


def _lacking(text: Text) -> frozenset[str]:
    lacking = frozenset(c for c in text.get_text() if not c.isascii() and c.isprintable())
    for family in text.get_fontfamily() if lacking else ():
        properties = text.get_fontproperties().copy()
        properties.set_family(family)
        lacking -= _drawn_by(font_manager.findfont(properties), lacking)
    return lacking


def _drawn_by(path: str, characters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # removed since Matplotlib listed it, or unreadable
        return frozenset()
    return frozenset(c for c in characters if font.get_char_index(ord(c)))


@cache
def _fallbacks(lacking: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Few font families that between them draw these characters, and the characters left over."""
    _list_new_fonts()
    fonts = font_manager.fontManager.ttflist
    regular: dict[str, str] = {}
    for font in sorted(fonts, key=lambda f: (f.style != "normal", f.weight != 400, f.name)):
        regular.setdefault(font.name, font.fname)
    drawn = {
        name: _drawn_by(path, lacking)
        for name, path in regular.items()
        if not name.lstrip(".").replace(" ", "").startswith("LastResort")
    }
    families = []
    for name in sorted(drawn, key=lambda name: -len(drawn[name])):
        if drawn[name] & lacking:
            families.append(name)
            lacking -= drawn[name]
    return families + [_BOXES] * bool(lacking and _BOXES in regular), lacking


@cache
def _list_new_fonts() -> None:
    """Matplotlib lists the system's fonts only once, so it misses those installed since."""
    listed = {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - listed):
        with suppress(OSError, RuntimeError, ValueError):
            font_manager.fontManager.addfont(path)
