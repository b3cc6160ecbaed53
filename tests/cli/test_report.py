import csv
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_msgarch.cli.output import Output
from pymc_msgarch.cli.verdict import judge
from pymc_msgarch.storage import save_fit
from tests.traces import build_trace, weekly_frame

NAMES = ['"><script>alert(1)</script>', "=1+1", r"$\frac{$ {{ 7 * 7 }} 茅台"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data.strip())

    def values(self, attribute):
        return [attrs[attribute] for _, attrs in self.tags if attribute in attrs]


def report_on(run, folder, idata, *flags):
    save_fit(idata, folder / "fit.nc")
    status, _, err = run("report", folder, *flags)
    assert status == 0, err
    return Page(folder / "report.html")


def test_the_page_stands_alone_and_names_stay_text(run, tmp_path):
    rng = np.random.default_rng(0)
    returns = weekly_frame(rng.normal(size=(40, 3))).set_axis(NAMES, axis=1)
    returns.iloc[:5, 1] = np.nan
    mu = np.array([[7.0, 8.0], [5.0, 6.0], [3.0, 4.0]]) + rng.normal(0, 1e-4, (2, 4, 3, 2))
    idata = build_trace(returns, mu=mu, leverage=0.05, dof=8.0)
    page = report_on(run, tmp_path, idata, "--show", NAMES[0], "--level", 0.01, 0.05)

    assert page.values("id") == [
        "findings",
        "convergence",
        "regimes",
        "clusters",
        "checks",
        "risk",
        "about",
    ]
    assert {source[:22] for source in page.values("src")} == {"data:image/png;base64,"}
    assert {link[0] for link in page.values("href")} == {"#"}
    assert not {"script", "link"} & {tag for tag, _ in page.tags}
    cells = [text for text in page.texts if text]
    row = cells[cells.index("=1+1") :][:15]
    assert (row[1], row[8], row[5]) == ("5.00", "6.00", "0.0500")
    assert set(NAMES) <= set(cells)
    assert "mark" in [tag for tag, _ in page.tags]

    written = pd.read_csv(tmp_path / "volatility.csv")["series"].value_counts()
    assert written.to_dict() == {NAMES[0]: 40, "'=1+1": 35, NAMES[2]: 40}


def test_one_series_one_regime_and_a_regressor(run, tmp_path):
    returns = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 1)))
    idata = build_trace(returns, n_regimes=1, mean=np.zeros(30), name="banks")
    text = " ".join(report_on(run, tmp_path, idata, "--panel", "banks").texts)
    assert "Convergence unknown" in text
    assert "no series to group" in text
    assert "The model has regressors" in text
    assert not (tmp_path / "risk.csv").exists()


@pytest.mark.parametrize(
    ("r_hat", "ess", "n_chains", "headline"),
    [
        (1.04, 101, 4, "Converged"),
        (1.06, 101, 4, "Not converged"),
        (np.inf, 101, 4, "Not converged"),
        (1.04, 99, 4, "Too few effective draws"),
        (np.nan, 101, 4, "Convergence unknown"),
        (1.0, 500, 1, "Convergence unknown"),
    ],
)
def test_the_worst_quantity_decides_the_verdict(r_hat, ess, n_chains, headline):
    verdict = judge(pd.DataFrame({"r_hat": [1.0, r_hat], "ess_bulk": [900, ess]}), n_chains)
    assert (verdict.headline, verdict.converged) == (headline, headline == "Converged")


@settings(derandomize=True, deadline=None)
@given(name=st.text('=+-@;,"\t\r\n A1é', min_size=1, max_size=6))
def test_no_spreadsheet_sees_a_formula(tmp_path_factory, name):
    folder = tmp_path_factory.getbasetemp()
    table = pd.DataFrame({"series": [name], "value": [-1.5]})
    Output(folder, overwrite=True).write_table("names.csv", table)
    with (folder / "names.csv").open(encoding="utf-8-sig", newline="") as file:
        _, (cell, value) = csv.reader(file)
    assert value == "-1.5"
    assert cell.replace("'", "") == name.replace("\r", " ")
    assert not any(re.match(r"\s*[=+\-@]", part) for part in re.split("[;\t\n]", cell))
