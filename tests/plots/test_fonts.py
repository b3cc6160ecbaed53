import io
import warnings

import matplotlib as mpl
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from pymc_msgarch import plots
from tests.traces import build_trace, weekly_frame


@pytest.fixture(autouse=True)
def only_the_default_font(monkeypatch):
    font_manager.findfont("DejaVu Sans")
    own = [f for f in font_manager.fontManager.ttflist if f.name.startswith(("DejaVu", "Last"))]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", list)


def install_font(path, characters):
    builder = FontBuilder(1000)
    glyphs = [".notdef", "any"]
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "any"))
    builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in glyphs})
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Test Han", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    font_manager.fontManager.addfont(path)


def draw(names):
    """The axes of a plot with names as ticks and of one with a name as title, and any warnings."""
    idata = build_trace(weekly_frame(np.eye(12, 2)).set_axis(names, axis=1))
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        axes = plots.coclustering(idata), plots.regimes(idata, names[1])[0]
        for ax in axes:
            ax.figure.savefig(io.BytesIO(), dpi=30)
    return axes, [str(warning.message) for warning in caught if warning.category is UserWarning]


def test_a_system_font_draws_what_the_default_cannot(tmp_path):
    install_font(tmp_path / "han.ttf", "招商银行")
    (matrix, history), messages = draw(["招商", "银行 A"])
    assert not messages
    for text in (*matrix.get_xticklabels(), *matrix.get_yticklabels(), history.title):
        assert text.get_fontfamily() == ["sans-serif", "Test Han"]
    assert mpl.rcParams["font.family"] == ["sans-serif"]


def test_a_missing_font_is_reported_once():
    _, messages = draw(["삼성", "현대"])
    if not any(font.name.startswith("Last") for font in font_manager.fontManager.ttflist):
        messages = [message for message in messages if not message.startswith("Glyph")]
    assert len(messages) == 1
    assert "No installed font" in messages[0]
