"""The employment demo, on a planted fit in place of the sampler's."""

import re

import numpy as np
import pandas as pd
import pytest

from pymc_msgarch.cli import commands
from pymc_msgarch.cli.arguments import build_parser
from pymc_msgarch.cli.demo import demo_inputs
from pymc_msgarch.cli.inputs import model_options
from pymc_msgarch.cli.report.findings import findings
from pymc_msgarch.cli.results import Settings, analyse
from pymc_msgarch.data.employment import load_employment
from tests.cli.test_report import Page
from tests.traces import build_trace

MU = np.array([[1.0, -2.0], [1.0, -1.0], [3.0, -1.0], [2.0, 0.5], [4.0, -4.0]])
CLUSTER = np.array([[0, 0], [0, 1], [1, 1], [2, 2], [3, 3]])
SPELLS = {"A": (12, 30), "B": (0, 20), "C": (15, 24), "D": (10, 60), "E": (0, 0)}


def planted(spells=SPELLS, cluster=CLUSTER, mu=MU):
    """Five years in which each sector grows by exactly its regime's mean."""
    months = pd.date_range("2001-01", periods=60, freq="MS")
    growth = pd.DataFrame(np.tile(MU[:, 0], (60, 1)), months, list(spells))
    for row, (start, end) in enumerate(spells.values()):
        growth.iloc[start:end, row] = MU[row, 1]
    terms = {"mu": mu, "gamma": 0.01, "alpha": 1e-6, "beta": 1e-6}
    return build_trace(growth, cluster=cluster, init_variance=0.01, **terms)


def said(idata):
    return findings(analyse(idata, None, Settings(1, [0.05], 10, 1, None, growth=True)))


def test_the_findings_tell_the_planted_story():
    assert said(planted())[1:] == [
        "For D, the bad regime means slower growth, and not a fall.",
        "The downturn was widest in April 2002 to August 2002, when 4 of the 5 sectors were in "
        "their bad regime at once: all but E.",
        "Of those in the downturn, the first to enter the bad regime were B (January 2001, when "
        "the data begin), D (November 2001) and A (January 2002). The last still in it were D "
        "(December 2005, when the data end), A (June 2003) and C (December 2002).",
        "In the bad regime, B and C fell alike (\N{MINUS SIGN}1.00% a month). Each of the other 3 "
        "sectors is in a cluster of its own.",
        "In the good regime, A and B grew alike (+1.00% a month). Each of the other 3 sectors is "
        "in a cluster of its own.",
        "Two sectors picked at random share a cluster with probability 10% in the bad regime, and "
        "10% in the good one. The pair that changes most is A and B: 0% in the bad regime, and "
        "100% in the good one.",
    ]


def test_the_findings_of_a_panel_without_bad_times_or_differences():
    text = " ".join(said(planted(dict.fromkeys(SPELLS, (0, 0)), np.arange(5)[:, None] + [0, 0])))
    assert "No sector was ever most likely to be in its bad regime." in text
    assert text.count("no two sectors share a cluster") == 2
    assert "changes most" not in text


def test_the_report_leads_with_the_map_and_says_nothing_of_risk(run, tmp_path, monkeypatch):
    idata = planted(mu=MU + np.random.default_rng(0).normal(0, 1e-3, (2, 4, 5, 2)))
    monkeypatch.setattr("pymc_msgarch.sampling.sample.sample", lambda **_: idata)
    monkeypatch.setattr(commands, "shown_series", lambda *_: ["A"])
    status, out, err = run("demo", "employment", "--out", tmp_path)
    assert status == 0, err
    page = Page(tmp_path / "report.html")
    sections = ["map", "findings", "convergence", "regimes", "clusters", "checks", "about"]
    assert page.values("id") == sections
    assert {link[1:] for link in page.values("href")} <= set(sections)
    assert "bad regime" in page.values("alt")[0]
    text = " ".join([*page.texts, out, err]).replace(str(tmp_path), "")
    assert not re.findall("return|loss|risk|portfolio", text, re.IGNORECASE)
    cells = [cell for cell in page.texts if cell]
    row = ["\N{MINUS SIGN}2.00%", "+1.00%", "January 2002 to June 2003 (100%)"]
    assert cells[cells.index("A") + 1 :][:3] == row
    assert not [*tmp_path.glob("*risk*"), *tmp_path.glob("*correlation*")]

    # The saved fit remembers what its series are.
    assert run("report", tmp_path, "--overwrite")[0] == 0
    assert Page(tmp_path / "report.html").values("id") == sections
    assert "--weights is about risk" in run("report", tmp_path, "--overwrite", "--weights=equal")[2]


@pytest.mark.parametrize(
    ("line", "options", "comovement"),
    [
        ("demo", {"preset": "risk", "scale": True}, None),
        ("demo --no-scale --n-regimes 2", {"n_regimes": 2, "scale": False}, None),
        ("demo employment", {}, False),
        ("demo employment --coupled --comovement", {"coupled": True}, True),
    ],
)
def test_each_demo_has_its_own_defaults(line, options, comovement):
    arguments = build_parser().parse_args(line.split())
    fitted, held_out, _ = demo_inputs(arguments)
    assert model_options(fitted.columns, arguments) == options
    assert arguments.comovement is comovement
    assert (held_out is None) == np.array_equal(fitted, load_employment()) == ("employment" in line)


@pytest.mark.parametrize(
    "flags",
    [
        *("--weights equal", "--holdings book.csv", "--compound", "--level 0.01", "--horizon 2"),
        *("--paths 10", "--preset risk", "--until forecasts", "--order-by volatility"),
    ],
)
def test_flags_that_do_not_fit_employment_are_refused(run, tmp_path, flags):
    status, _, err = run("demo", "employment", "--out", tmp_path / "new", *flags.split())
    assert status == 1
    assert flags.split()[0] in err and "employment" in err
    assert not (tmp_path / "new").exists()
