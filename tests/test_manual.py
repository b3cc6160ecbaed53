"""The Python in the README and the manual runs as written, a page at a time, on short chains."""

import importlib
import re
from pathlib import Path

import matplotlib
import pymc as pm
import pytest

import pymc_msgarch as pmg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture
def short_chains(monkeypatch):
    sampling, pymc_sample = importlib.import_module("pymc_msgarch.sampling.sample"), pm.sample
    monkeypatch.setattr("pymc_msgarch.sampling.lengths.default_draws", lambda model: 60)
    monkeypatch.setattr("pymc_msgarch.sampling.stopping.MAX_DRAWS", 60)
    monkeypatch.setattr("pymc_msgarch.analysis.comparison.fits.MAX_DRAWS", 60)
    monkeypatch.setattr("pymc_msgarch.sampling.lengths.default_tune", lambda model, sampler: 30)
    monkeypatch.setattr(sampling, "available_processors", lambda: 1)
    monkeypatch.setattr("pymc_msgarch.analysis.comovement.fitting.GROUP_DRAWS", 60)
    short = {"draws": 60, "tune": 60, "chains": 2, "cores": 1}
    monkeypatch.setattr(pm, "sample", lambda **given: pymc_sample(**short | given))


@pytest.mark.manual
@pytest.mark.parametrize("page", [p for p in PAGES if code_of(p)], ids=lambda page: page.stem)
def test_page_runs(page, short_chains, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for number, code in enumerate(code_of(page), 1):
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
