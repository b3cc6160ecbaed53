"""Panels drawn from the model's own prior, constraints included."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymc_msgarch.data.simulation import Seed, Simulation, simulate_given
from pymc_msgarch.inputs.arguments import check_counts, check_number
from pymc_msgarch.kernels.model.constraints import (
    ORDERS,
    check_regimes,
    is_stationary,
    order_margins,
)
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.shocks.density import down_shares
from pymc_msgarch.kernels.state import GAMMA, LEVERAGE, MU, TERMS

MAX_ATTEMPTS = 50_000


def simulate_panel(
    n_series: int = 30,
    n_periods: int = 300,
    *,
    n_regimes: int = 2,
    discount: float = 0.0,
    concentration: float = 1.0,
    mean_spread: float = 0.05,
    precision: float = 100.0,
    gamma_max: float = 1.0,
    base_mean: float = 0.0,
    base_sd: float = 1.0,
    transition_precision: float = 30.0,
    init_variance: float = 1.0,
    min_stay: float = 0.9,
    order_by: str | None = "mean",
    stationary: bool = True,
    leverage: bool = False,
    dof: float | None = None,
    skew: float | None = None,
    random_seed: Seed = None,
) -> Simulation:
    """Draw parameters from the prior of `panel_model`, then paths and returns.

    The arguments mean what they mean there, but the defaults differ: these give a few clusters and
    lasting, stationary regimes. `dof` asks for Student-t shocks, and `skew` skews them. The
    Pitman-Yor process is not truncated.

    Unlike `pm.sample_prior_predictive`, this honours `order_by` and `stationary`, by redrawing the
    whole hierarchy until every series obeys them. The draw is exact, and so has fewer clusters than
    the Pitman-Yor formula gives. With many clusters an admissible draw can be too rare to find,
    which is an error.

    Returns
    -------
    returns : DataFrame
        Periods by series.
    truth : Dataset
        `mu`, `gamma`, `alpha`, `beta`, `transition`, `cluster`, `n_clusters`, `states`,
        `volatility` and `init_variance`, and `leverage`, `dof` and `skew` if asked for, with the
        dims that they have in a trace.
    """
    check_counts(n_series=n_series, n_periods=n_periods, n_regimes=n_regimes)
    check_regimes(order_by, n_regimes)
    check_number("init_variance", init_variance, above=0)
    if dof is not None or skew is not None:
        check_number("dof", dof, above=2)
    if skew is not None:
        check_number("skew", skew, above=-1, below=1)
    shock = np.array([np.inf if dof is None else dof, *[skew] * (skew is not None)], dtype=float)
    hierarchy = _Hierarchy(
        discount=discount,
        concentration=concentration,
        mean_spread=mean_spread,
        precision=precision,
        gamma_max=gamma_max,
        base_mean=base_mean,
        base_sd=base_sd,
        transition_precision=transition_precision,
        min_stay=min_stay,
    )

    rng = np.random.default_rng(random_seed)
    candidates = _candidate_regimes(hierarchy, n_series, leverage, stationary, shock, rng)
    while True:
        regimes = [next(candidates) for _ in range(n_regimes)]
        cluster, terms = (np.stack(part, axis=1) for part in zip(*regimes, strict=True))
        if (order_margins(terms, ORDERS[order_by]) > 0).all():
            break
    return simulate_given(
        terms={name: terms[..., p] for p, name in enumerate(TERMS) if leverage or p != LEVERAGE},
        cluster=cluster,
        transition=hierarchy.draw_transition(n_series, n_regimes, rng),
        init_variance=np.full(n_series, float(init_variance)),
        shock=shock,
        n_periods=n_periods,
        rng=rng,
    )


@dataclass(frozen=True)
class _Hierarchy:
    """The hyperparameters, and unconstrained draws from each layer."""

    discount: float
    concentration: float
    mean_spread: float
    precision: float
    gamma_max: float
    base_mean: float
    base_sd: float
    transition_precision: float
    min_stay: float

    def __post_init__(self) -> None:
        check_number("discount", self.discount, at_least=0, below=1)
        check_number("min_stay", self.min_stay, at_least=0, below=1)
        check_number("base_mean", self.base_mean)
        check_number("concentration", self.concentration, above=-self.discount)
        for name in ("mean_spread", "precision", "gamma_max", "base_sd", "transition_precision"):
            check_number(name, getattr(self, name), above=0)

    def draw_clusters(self, n_series: int, rng: np.random.Generator) -> Ints:
        """Seat the series one by one by the Pitman-Yor urn."""
        weights, labels = [1 - self.discount], [0]
        for seated, uniform in enumerate(rng.random(n_series - 1).tolist(), start=1):
            left, label = uniform * (self.concentration + seated), 0
            while label < len(weights) and left >= weights[label]:
                left -= weights[label]
                label += 1
            if label == len(weights):
                weights.append(-self.discount)
            weights[label] += 1
            labels.append(label)
        return np.array(labels)

    def draw_terms(self, cluster: Ints, leverage: bool, rng: np.random.Generator) -> Floats:
        """(N, 5) terms of one regime, around fresh atoms."""
        n_clusters, n_bounded = cluster.max() + 1, 4 if leverage else 3
        mean_atoms = rng.normal(self.base_mean, self.base_sd, n_clusters)[cluster]
        atoms = rng.random((n_clusters, n_bounded))[cluster]
        terms = np.zeros((len(cluster), len(TERMS)))
        terms[:, MU] = rng.normal(mean_atoms, self.mean_spread)
        bounded = rng.beta(self.precision * atoms, self.precision * (1 - atoms))
        terms[:, GAMMA : GAMMA + n_bounded] = bounded
        terms[:, GAMMA] *= self.gamma_max
        return terms

    def draw_transition(self, n_series: int, n_regimes: int, rng: np.random.Generator) -> Floats:
        """(N, K, K) matrices around fresh common rows."""
        common = rng.dirichlet(np.full(n_regimes, 1 / n_regimes), size=n_regimes)
        rows = [rng.dirichlet(self.transition_precision * row, size=n_series) for row in common]
        return self.min_stay * np.eye(n_regimes) + (1 - self.min_stay) * np.stack(rows, axis=1)


def _candidate_regimes(
    hierarchy: _Hierarchy,
    n_series: int,
    leverage: bool,
    stationary: bool,
    shock: Floats,
    rng: np.random.Generator,
) -> Iterator[tuple[Ints, Floats]]:
    """Independent draws of one regime's clusters and terms, until the attempts run out.

    Stationarity concerns one regime at a time, so rejecting on it here is exact too.
    """
    for _ in range(MAX_ATTEMPTS):
        cluster = hierarchy.draw_clusters(n_series, rng)
        terms = hierarchy.draw_terms(cluster, leverage, rng)
        if not stationary or is_stationary(terms, down_shares(shock)).all():
            yield cluster, terms
    raise ValueError(
        f"In {MAX_ATTEMPTS:,} draws of the prior, none had every series obey order_by and "
        "stationary. Lower the concentration, discount or number of regimes, or drop a constraint."
    )
