"""The arrays that kernels exchange.

Shapes use N series, T periods, K regimes, H sticks, P terms a regime (4, or 5 with leverage), and S
parameters of the shocks (see `shocks.parameters`).

Likelihood kernels take a `Panel` and `Parameters`, in any units. Hierarchy kernels take a `State`
and a `Prior` as well. These are in units of `sqrt(gamma_max)`, so that `gamma` lies in (0, 1) like
the other variance terms, and they hold every bounded quantity as a logit, so that none rounds to
0 or 1.
"""

from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints, Paths, inner

MU, GAMMA, ALPHA, BETA, LEVERAGE = range(5)
TERMS = ("mu", "gamma", "alpha", "beta", "leverage")
N_TERMS = len(TERMS)
UNORDERED, BY_MEAN, BY_VOLATILITY = range(3)


class Shifts(NamedTuple):
    """What changes by period, in `model.periods`. Either is empty if the model has none."""

    transition: Floats  # (N or 1, T, K, K) factors on the moves into each period, before rescaling
    variance: Floats  # (N, T) added to each period's variance


NO_SHIFTS = Shifts(np.zeros((0, 0, 0, 0)), np.zeros((0, 0)))
_LEAST_LOG_FACTOR = -600.0


class Panel(NamedTuple):
    """The data, less any regression mean."""

    returns: Floats  # (N, T), C order; NaN where missing
    init_variance: Floats  # (N,)
    start: Ints  # (N,) first observed period (T if none); regimes up to it are iid uniform
    shifts: Shifts = NO_SHIFTS


class Parameters(NamedTuple):
    """What the likelihood depends on, on the natural scale."""

    terms: Floats  # (N, K, 5); leverage is zero in a model without it
    transition: Floats  # (N, K, K), from-to
    shocks: Floats  # (N, S); the first is the degrees of freedom, infinite for normal shocks


class State(NamedTuple):
    """One point of the chain. Hierarchy kernels update these arrays in place."""

    members: Floats  # (N, K, P) the series' mu, then the logits of their variance terms
    atoms: Floats  # (K, H, P) likewise
    cluster: Ints  # (N, K)
    sticks: Floats  # (K, H - 1) logits; the last stick is one
    rows: Floats  # (N, K, K - 1) stick-breaking logits of the rows, before `min_stay` is mixed in
    common_rows: Floats  # (K, K - 1) stick-breaking logits of the rows' common mean
    shock: Floats  # (S,) the shocks' parameters, unconstrained
    paths: Paths  # (N, T)


class Prior(NamedTuple):
    """Current hyperparameters, and the constraints that multiply the joint density."""

    discount: Floats  # (K,)
    concentration: Floats  # (K,)
    mean_spread: float
    precision: float
    base_mean: float
    base_sd: float
    transition_precision: float
    min_stay: float  # transition = min_stay * identity + (1 - min_stay) * rows
    order: int
    stationary: bool  # alpha + beta + leverage * E[z^2; z < 0] < 1
    base_shapes: Floats = np.zeros((0, 2))  # (P, 2), or empty if uniform; see `model.base_measure`
    by_level: bool = False


class Free(NamedTuple):
    """Which blocks a kernel may change; `pm.do` and `pm.observe` fix the others."""

    members: Flags  # (P,)
    atoms: Flags  # (P,)
    linked: Flags  # (P,) whether the term has its Normal or Beta density; `pm.do` cuts it
    cluster: bool
    sticks: bool
    rows: bool
    common_rows: bool
    rows_linked: bool
    shock: Flags  # (S,)
    paths: bool


@inner
def first_observations(returns: Floats) -> Ints:
    """A `Panel`'s `start`, inside a kernel."""
    start = np.zeros(len(returns), np.int64)
    for i in range(len(returns)):
        while start[i] < returns.shape[1] and np.isnan(returns[i, start[i]]):
            start[i] += 1
    return start


def make_shifts(transition: Floats | None = None, variance: Floats | None = None) -> Shifts:
    """From shifts of the log transition probabilities and of the variance, shaped as `Shifts`."""
    factors, added = NO_SHIFTS
    if transition is not None:
        logs = transition - transition.max(axis=-1, keepdims=True)
        factors = np.exp(np.maximum(logs, _LEAST_LOG_FACTOR), dtype=np.float64, order="C")
    return Shifts(factors, added if variance is None else np.array(variance, np.float64, order="C"))


def make_panel(returns: Floats, init_variance: Floats, shifts: Shifts = NO_SHIFTS) -> Panel:
    """A `Panel` of fresh, writable arrays in C order, so that each kernel compiles once."""
    returns = np.array(returns, dtype=np.float64, order="C")
    start = (np.cumsum(~np.isnan(returns), axis=1) == 0).sum(axis=1).astype(np.int64)
    variance = np.array(np.broadcast_to(init_variance, start.shape), dtype=np.float64)
    return Panel(returns, variance, start, shifts)


def some_series(panel: Panel, series: Ints) -> Panel:
    """A panel of these series, in this order."""
    factors, variance = panel.shifts
    factors = factors[series] if len(factors) > 1 else factors
    shifts = Shifts(factors, variance[series] if len(variance) else variance)
    return Panel(panel.returns[series], panel.init_variance[series], panel.start[series], shifts)


def copy_state(source: State, target: State) -> None:
    """Overwrite the arrays of one state with another's."""
    for name in State._fields:
        np.copyto(getattr(target, name), getattr(source, name))
