"""Draws from the joint distribution of state and data.

The draws use NumPy alone, and no code of the package. Batches are a `State` whose arrays have a
leading replicate axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from pymc_msgarch.kernels.shocks.parameters import DOF_RATE, DOF_SHAPE
from pymc_msgarch.kernels.state import (
    BY_MEAN,
    BY_VOLATILITY,
    TERMS,
    UNORDERED,
    Free,
    Prior,
    State,
    make_panel,
    make_shifts,
)

# By term. By level, the row of gamma is the mean and the sd of the level's log.
BASE_SHAPES = np.array([[0.0, 0.0], [0.8, 1.4], [1.6, 3.0], [4.0, 2.2], [1.2, 5.0]])


@dataclass(frozen=True)
class Design:
    """A small model. No default is 0 or 1, or equals another, unless the model's is."""

    n_series: int = 3
    n_periods: int = 8
    n_regimes: int = 2
    truncation: int = 4
    discount: float = 0.0
    concentration: float = 1.3
    mean_spread: float = 0.4
    precision: float = 8.0
    base_mean: float = 0.2
    base_sd: float = 0.9
    transition_precision: float = 5.0
    min_stay: float = 0.0
    order: int = UNORDERED
    stationary: bool = False
    student: bool = False
    skewed: bool = False  # needs `student`
    leverage: bool = False
    missing: bool = False  # a gap in the first series, an early end and a late start in the last
    shifted: bool = False  # known shifts of the transitions and the variances
    base: str = "uniform"  # or "beta" or "level", with the `BASE_SHAPES`
    cut: tuple = ()  # terms, or "rows", that are fixed and say nothing of their parents (pm.do)

    @property
    def n_terms(self):
        return 4 + self.leverage

    @property
    def prior(self):
        """Later regimes get a larger concentration and a smaller discount, to catch mix-ups."""
        regime = np.arange(self.n_regimes)
        scalars = [float(getattr(self, name)) for name in Prior._fields[2:8]]
        discount, concentration = self.discount / (1 + regime), self.concentration + 0.5 * regime
        base = BASE_SHAPES[: self.n_terms * (self.base != "uniform")], self.base == "level"
        return Prior(discount, concentration, *scalars, self.order, self.stationary, *base)

    @property
    def init_variance(self):
        return np.linspace(0.6, 1.7, self.n_series)

    @property
    def observed(self):
        cells = np.ones((self.n_series, self.n_periods), bool)
        if self.missing:
            cells[0, 2:4] = cells[-1, :2] = cells[-1, -1] = False
        return cells

    @property
    def shifts(self):
        """Of the log transition probabilities, (N, T, K, K), and of the variances, (N, T)."""
        rng, cells = np.random.default_rng(1), (self.n_series, self.n_periods)
        logs = rng.normal(0, 1.5, (*cells, self.n_regimes, self.n_regimes))
        return self.shifted * logs, self.shifted * rng.exponential(size=cells)

    def panel(self, returns):
        shifts = make_shifts(*self.shifts) if self.shifted else make_shifts()
        return make_panel(returns, self.init_variance, shifts)

    def free(self, **changes):
        """Everything free but what is cut. Per-term flags may be given as lists."""
        linked = np.array([name not in self.cut for name in TERMS[: self.n_terms]])
        flags = dict.fromkeys(Free._fields, True)
        flags |= {"members": linked, "linked": linked, "atoms": [True] * self.n_terms}
        flags |= dict.fromkeys(["rows", "rows_linked"], "rows" not in self.cut)
        flags |= {"shock": [self.student] * (1 + self.skewed)} | changes
        return Free(**{k: v if np.isscalar(v) else np.array(v, bool) for k, v in flags.items()})


def _log_gamma(shape, rng):
    return np.log(rng.gamma(shape + 1.0)) - rng.exponential(size=shape.shape) / shape


def _logit_beta(a, b, rng):
    a, b = np.broadcast_arrays(a, b)
    return _log_gamma(a, rng) - _log_gamma(b, rng)


def _dirichlet_logits(shapes, rng):
    later = np.cumsum(shapes[..., ::-1], axis=-1)[..., ::-1]
    return _logit_beta(shapes[..., :-1], later[..., 1:], rng)


def weights_of(logits):
    """Stick-breaking logits as probabilities, along the last axis."""
    one = np.ones((*logits.shape[:-1], 1))
    rest = np.concatenate([one, np.cumprod(special.expit(-logits), axis=-1)], axis=-1)
    return rest * np.concatenate([special.expit(logits), one], axis=-1)


def _categorical(probabilities, rng):
    uniform = rng.random((*probabilities.shape[:-1], 1))
    return (np.cumsum(probabilities, axis=-1)[..., :-1] <= uniform).sum(axis=-1)


def at_own_cluster(values, cluster):
    """(R, K, H, ...) values at (R, N, K) labels."""
    replicate, _, regime = np.indices(cluster.shape, sparse=True)
    return values[replicate, regime, cluster]


def terms_of(coordinates):
    """Members or atoms on the natural scale, with five terms."""
    terms = np.zeros((*coordinates.shape[:-1], 5))
    terms[..., : coordinates.shape[-1]] = special.expit(coordinates)
    terms[..., 0] = coordinates[..., 0]
    return terms


def transition_of(design, rows):
    return design.min_stay * np.eye(design.n_regimes) + (1 - design.min_stay) * weights_of(rows)


def skewed_law(shock):
    """From (R, 2) coordinates: the dof, the skew, and the mean and sd of the two-piece t."""
    dof, skew = 2 + np.exp(shock[:, 0, None, None]), np.tanh(shock[:, 1, None, None])
    size = 2 * np.sqrt(dof - 2) / ((dof - 1) * special.beta(0.5, dof / 2))
    return dof, skew, 2 * skew * size, np.sqrt(1 + 3 * skew**2 - (2 * skew * size) ** 2)


def _down_share(shock):
    """E[z^2; z < 0], from the partial moments of the side on which the mean does not fall."""
    dof, skew, mean, sd = skewed_law(shock)
    side, unit = 1 + abs(skew), np.sqrt(1 - 2 / dof)
    u = abs(mean) / side
    first = stats.t.pdf(u, dof, scale=unit) * (dof - 2 + u**2) / (dof - 1)
    second = u * first + stats.t.sf(u, dof - 2)
    far = side**3 * (second - 2 * u * first + u**2 * stats.t.sf(u, dof, scale=unit)) / sd**2
    return np.where(skew < 0, far, 1 - far)


def obeys_constraints(design, members, shock=None):
    mu, _, alpha, beta, leverage = np.moveaxis(terms_of(members), -1, 0)
    key = {BY_MEAN: -mu, BY_VOLATILITY: members[..., 1]}.get(design.order)
    ordered = True if key is None else (np.diff(key) > 0).all(axis=(1, 2))
    persistence = alpha + beta + leverage * (_down_share(shock) if design.skewed else 0.5)
    return ordered & ((persistence < 1) | (not design.stationary)).all(axis=(1, 2))


def _draw_skewed(size, rng):
    excess = rng.gamma(DOF_SHAPE, 1 / DOF_RATE, size)
    return np.column_stack([np.log(excess), np.arctanh(rng.uniform(-1, 1, size))])


def _draw_clusters(design, size, rng):
    """Members, atoms, labels and sticks, before the constraints."""
    n, k, h, prior = design.n_series, design.n_regimes, design.truncation, design.prior
    b = prior.concentration[:, None] + prior.discount[:, None] * np.arange(1, h)
    sticks = _logit_beta(1 - prior.discount[:, None], np.broadcast_to(b, (size, k, h - 1)), rng)
    cluster = _categorical(np.broadcast_to(weights_of(sticks)[:, None], (size, n, k, h)), rng)
    atoms = rng.logistic(size=(size, k, h, design.n_terms))
    if design.base != "uniform":
        terms = rng.beta(*BASE_SHAPES[1 : design.n_terms].T, (size, k, h, design.n_terms - 1))
        if design.base == "level":
            terms[..., 1] *= 1 - terms[..., 2]
            odds = (1 - terms[..., 1] - terms[..., 2]) * rng.lognormal(
                *BASE_SHAPES[1], (size, k, h)
            )
            terms[..., 0] = odds / (1 + odds)
        atoms[..., 1:] = special.logit(terms)
    atoms[..., 0] = rng.normal(design.base_mean, design.base_sd, (size, k, h))
    own, r = at_own_cluster(atoms, cluster), design.precision
    members = _logit_beta(r * special.expit(own), r * special.expit(-own), rng)
    members[..., 0] = rng.normal(own[..., 0], design.mean_spread)
    for term in set(design.cut) - {"rows"}:
        members[..., TERMS.index(term)] = rng.normal(size=(size, n, k))
    return members, atoms, cluster, sticks


def draw_states(design, size, rng):
    """A batch of independent states from the prior. A broken constraint discards a whole draw."""
    kept = []
    while sum(len(batch[0]) for batch in kept) < size:
        batch = _draw_clusters(design, max(size, 500), rng)
        batch += (_draw_skewed(len(batch[0]), rng),) if design.skewed else ()
        obeys = obeys_constraints(design, batch[0], batch[-1])
        kept.append([array[obeys] for array in batch])
    clusters = [np.concatenate(arrays)[:size] for arrays in zip(*kept, strict=True)]

    n, k = design.n_series, design.n_regimes
    common = _dirichlet_logits(np.full((size, k, k), 1 / k), rng)
    mean = np.full((size, k, k), 1 / k) if "rows" in design.cut else weights_of(common)
    rows = _dirichlet_logits(design.transition_precision * mean[:, None].repeat(n, axis=1), rng)
    excess = rng.gamma(DOF_SHAPE, 1 / DOF_RATE, (size, 1)) if design.student else np.inf
    transition, start = transition_of(design, rows), design.observed.argmax(axis=1)
    paths = rng.integers(k, size=(size, n, design.n_periods), dtype=np.int8)
    for t in range(1, design.n_periods):
        row = np.take_along_axis(transition, paths[:, :, t - 1, None, None], axis=2)[:, :, 0]
        if design.shifted:
            row = row * np.exp(design.shifts[0][np.arange(n), t, paths[:, :, t - 1]])
            row /= row.sum(axis=-1, keepdims=True)
        paths[:, :, t] = np.where(t > start, _categorical(row, rng), paths[:, :, t])
    shock = clusters.pop() if design.skewed else np.log(excess) * np.ones((size, 1))
    arrays = [*clusters, rows, common, shock, paths]
    return State(*map(np.ascontiguousarray, arrays))


def recursion(design, states, residual_at):
    """(R, N, T) means, residuals and variances, with `residual_at(t, mean, variance)`."""
    terms = np.take_along_axis(terms_of(states.members), states.paths[..., None], axis=2)
    mu, gamma, alpha, beta, leverage = np.moveaxis(terms, -1, 0)
    residuals, variances = np.empty(mu.shape), np.empty(mu.shape)
    observed, started = design.observed, design.observed.cumsum(axis=1) > 0
    variance = square = design.init_variance
    falls, added = 0.5, design.shifts[1]
    for t in range(design.n_periods):
        slope = alpha[..., t] + leverage[..., t] * falls
        updated = gamma[..., t] + slope * square + beta[..., t] * variance + added[:, t]
        variance = variances[..., t] = np.where(started[:, t], updated, variance)
        residual = np.where(observed[:, t], residual_at(t, mu[..., t], variance), np.nan)
        square = np.where(observed[:, t], residual**2, variance)
        falls = np.where(observed[:, t], residual < 0, 0.5)
        residuals[..., t] = residual
    return mu, residuals, variances


def draw_returns(design, states, rng):
    """(R, N, T) returns given a batch of states, NaN where the design leaves cells out."""
    shocks = rng.standard_normal(states.paths.shape)
    if design.student:
        excess = np.exp(states.shock[:, :1, None])
        shocks *= np.sqrt(excess / rng.chisquare(excess + 2, shocks.shape))
    if design.skewed:
        _, skew, mean, sd = skewed_law(states.shock)
        side = np.where(rng.random(shocks.shape) < (1 + skew) / 2, skew + 1, skew - 1)
        shocks = (side * abs(shocks) - mean) / sd
    mu, residuals, _ = recursion(design, states, lambda t, _, h: np.sqrt(h) * shocks[..., t])
    return mu + residuals


def replicate(states, index):
    """One state of a batch, as views."""
    return State(*(array[index] for array in states))


def draw_case(design, rng):
    """One `(panel, state)`."""
    states = draw_states(design, 1, rng)
    return design.panel(draw_returns(design, states, rng)[0]), replicate(states, 0)
