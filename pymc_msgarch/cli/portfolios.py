"""The portfolios and levels that the flags ask for, or else those that the fit remembers."""

import json
from argparse import Namespace
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_msgarch.analysis.forecasting.portfolios import holdable
from pymc_msgarch.cli.messages import say
from pymc_msgarch.cli.named_values import read_holdings, read_weights
from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.inputs.series import listed
from pymc_msgarch.trace.troubles import find_troubles

_EQUAL, _NONE = "equal", "none"
_DEFAULT_LEVEL = 0.05


@dataclass(frozen=True)
class Request:
    """What was asked for, in a form that the fit can keep as JSON."""

    measure: str  # "equal", "weight", "money" or "shares"
    amounts: dict[str, dict[str, float]]  # by portfolio and series
    compound: str | None

    @property
    def money(self) -> bool:
        return self.measure in ("money", "shares")


@dataclass(frozen=True)
class Portfolios:
    amounts: pd.DataFrame  # series by portfolio, or in a backtest by date
    request: Request

    @property
    def money(self) -> bool:
        return self.request.money

    @property
    def keywords(self) -> dict[str, Any]:
        """For `risk` and `backtest`."""
        return {
            "holdings" if self.money else "weights": self.amounts,
            "compound": self.request.compound,
        }


def weights_files(arguments: Namespace) -> list[Path]:
    """The file that `--weights` or `--holdings` names, if any."""
    named = arguments.holdings or (arguments.weights not in (_EQUAL, _NONE) and arguments.weights)
    return [Path(named).expanduser()] if named else []


def chosen_levels(provenance: Provenance, arguments: Namespace) -> list[float]:
    return list(arguments.level or provenance.levels or [_DEFAULT_LEVEL])


def remember(provenance: Provenance, portfolios: Portfolios | None, arguments: Namespace) -> None:
    provenance.levels = list(arguments.level)
    provenance.portfolio = asdict(portfolios.request) if portfolios else {}


def chosen_portfolios(
    returns: pd.DataFrame,
    provenance: Provenance,
    arguments: Namespace,
    prices: pd.Series | pd.DataFrame,
    n_fitted: int | None = None,
) -> Portfolios | None:
    """A holding that has ended is refused here, before any long work. See `find_troubles`.

    `prices` are the last ones, or for a backtest of the rows after `n_fitted` those before each
    row.
    """
    series, time = returns.columns, None if n_fitted is None else returns.index[n_fitted:]
    if (request := _request(series, provenance, arguments, time is not None)) is None:
        return None
    if arguments.comovement is False:
        raise ValueError("--weights or --holdings needs co-movement, so leave out --no-comovement")
    troubles, amounts = find_troubles(returns, n_fitted), pd.DataFrame(request.amounts)
    if request.measure == _EQUAL:
        amounts = pd.DataFrame({_EQUAL: holdable(_EQUAL, series, troubles).values}, series)
    held = holdable(amounts, series, troubles, time)
    if request.measure == "shares":
        amounts = _valued(held.to_pandas().T.rename(str), prices, "time" in held.dims)
    portfolios = Portfolios(amounts, request)
    changing = "time" in held.dims or (request.measure == "shares" and time is not None)
    for name, own in () if changing else amounts.items():
        total = (
            f"worth {own.sum():,.2f} net"
            if portfolios.money
            else f"weights adding up to {own.sum():g}"
        )
        say(f"Portfolio {name!r}: {(own != 0).sum()} series, {total}")
    return portfolios


def _request(
    series: pd.Index, provenance: Provenance, arguments: Namespace, dated: bool
) -> Request | None:
    files, measure, amounts = weights_files(arguments), _EQUAL, pd.DataFrame()
    if arguments.holdings:
        amounts, measure = read_holdings(files[0], series, dated)
    elif files:
        amounts, measure = read_weights(files[0], series, dated), "weight"
    request = Request(measure, amounts.to_dict(), None)
    if arguments.weights is None and not arguments.holdings and provenance.portfolio:
        say("Using the fit's own portfolio; --weights none leaves it out")
        request = Request(**provenance.portfolio)
    elif arguments.weights in (None, _NONE) and not arguments.holdings:
        if arguments.compound:
            raise ValueError("--compound applies only with --weights or --holdings")
        return None
    if arguments.compound or (request.money and not request.compound):
        unit = _unit(arguments.compound or "auto", provenance, request.money)
        return replace(request, compound=unit)
    return request


def _valued(shares: pd.DataFrame, prices: pd.Series | pd.DataFrame, dated: bool) -> pd.DataFrame:
    shares = shares[shares.any(axis=1)]
    table = pd.DataFrame(prices.T).reindex(shares.index)
    if len(unknown := table.index[table.isna().any(axis=1)]):
        raise ValueError(
            f"the holdings are numbers of shares, and the prices of {listed(unknown)} are not at "
            "hand; give files of prices, with --gaps bridge if they have gaps, or head amounts of "
            "money 'Market value'"
        )
    if prices.ndim == 1:
        return shares.mul(table.iloc[:, 0], axis=0)
    if not dated and shares.shape[1] > 1:
        raise ValueError("a backtest takes one portfolio of shares at a time")
    return table * shares.to_numpy()


def prices_of(returns: pd.DataFrame) -> pd.DataFrame:
    """After each row of `read_returns`, worked back from the last. NaN where that is not known."""
    last = pd.DataFrame(json.loads(returns.attrs.get("last_prices", "{}")), ["price", "date"])
    last, backwards = last.reindex(columns=returns.columns), returns.iloc[::-1]
    ended = backwards.index.to_numpy()[:, None] > pd.to_datetime(last.loc["date"]).to_numpy()
    later = backwards.mask(ended, 0.0).cumsum(skipna=False).shift(fill_value=0.0)
    return (np.exp(-later / 100) * last.loc["price"].astype(float)).iloc[::-1]


def _unit(stated: str, provenance: Provenance, money: bool) -> str:
    known = provenance.unit
    if known and known.startswith("simple") and not (money and stated == "auto"):
        raise ValueError("--compound is for log returns, and these were read as simple ones")
    if known == "percent" and stated == "decimal":
        raise ValueError("these log returns are in percent, so give --compound alone")
    if stated == "auto" and not known:
        raise ValueError(
            "the unit of these returns is unknown; if they are log returns, give "
            "--compound percent or --compound decimal"
        )
    return known or stated
