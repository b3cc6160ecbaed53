"""The Python in the README and the manual runs as written, a page at a time, on short chains."""

import re
from functools import partial, partialmethod
from pathlib import Path

import matplotlib
import pymc as pm
import pytest

import pymc_msgarch as pmg
from tests.panels import interpreted

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CHAINS, DRAWS, TUNE = 2, 25, 10


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture
def short_chains(monkeypatch):
    """Two chains of a few draws, in one process, with shallow trees for NUTS."""
    for name, value in {
        "sampling.lengths.default_draws": lambda model: DRAWS,
        "sampling.lengths.default_tune": lambda model, sampler: TUNE,
        "sampling.stopping.MAX_DRAWS": DRAWS,
        "sampling.sample.available_processors": lambda: 1,
        "analysis.comparison.fits.MAX_DRAWS": DRAWS,
        "analysis.backtesting.refitting.CHAINS": CHAINS,
        "analysis.comovement.fitting.CHAINS": CHAINS,
        "analysis.comovement.fitting.GROUP_DRAWS": DRAWS,
    }.items():
        monkeypatch.setattr(f"pymc_msgarch.{name}", value)
    monkeypatch.setitem(pmg.sample.__kwdefaults__, "chains", CHAINS)
    monkeypatch.setattr(
        pm, "sample", partial(pm.sample, draws=DRAWS, tune=TUNE, chains=CHAINS, cores=1)
    )
    shallow = partialmethod(pm.NUTS.__init__, max_treedepth=2, early_max_treedepth=2)
    monkeypatch.setattr(pm.NUTS, "__init__", shallow)


@pytest.mark.manual
@pytest.mark.parametrize("page", [p for p in PAGES if code_of(p)], ids=lambda page: page.stem)
def test_page_runs(page, short_chains, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for number, code in enumerate(code_of(page), 1):
        # Compiling would take longer than so few draws. The notebooks run compiled models.
        with interpreted():
            exec(compile(code, f"{page.name}, block {number}", "exec"), names)


def test_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.rst").read_text("utf-8")
    listed = set(re.findall(r"^\.\. auto\w+:: (?:pymc_msgarch\.)?(\w+)$", reference, re.MULTILINE))
    assert listed == set(pmg.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_files_that_a_page_names_exist(page):
    text = page.read_text("utf-8")
    linked = [page.parent / name for name in re.findall(r"\]\((?!http)([^)#]+)[^)]*\)", text)]
    named = [ROOT / name for name in re.findall(r"\b(?:examples|tests)/[\w/]+\.\w+", text)]
    assert [path for path in linked + named if not path.exists()] == []
