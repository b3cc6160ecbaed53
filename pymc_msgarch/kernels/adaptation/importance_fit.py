"""Fitting a mixture to one series' posterior, by adaptive importance sampling.

Each round draws from the mixture, and refits it to all the points so far. They are weighted as if
they came from the mixture of all rounds (Cornuet, Marin, Mira and Robert, 2012).

There is one component for each variant of the surrogate. It is fitted to the posterior given that
the series is in a small cluster in the regimes that the variant owns, and in a large one elsewhere.
Its weights are normalised separately, so that it can fit a minor mode. Some components are fitted
to a tempered likelihood, to cover modes that the others miss.
"""

import numpy as np
from scipy.special import softmax

from pymc_msgarch.kernels.moves import t_mixture
from pymc_msgarch.kernels.moves.own_atoms import (
    draw_alone,
    estimate_at,
    log_members,
    terms_by_regime,
)
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.pseudo_marginal.surrogate import APART, MODES
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

BATCH = 128  # points evaluated at once, which must fit in the columns; a round has two batches
_CLIPPED = 14  # this many top weights are made equal, for stability (Koblents and Miguez, 2015)
_POWER = 0.35  # of a tempered likelihood


def log_sum(logs: Floats) -> Floats:
    """Log-sum-exp over the last axis. On small arrays it is several times faster than SciPy's."""
    top = logs.max(axis=-1, initial=-1e300)
    return top + np.log(np.exp((logs - top[..., None]).clip(-50.0)).sum(axis=-1))


class ImportanceFit:
    """The fit for series `i`, which starts from `mixture`.

    `large` has (K, S, P) atoms that the large clusters have had. `small` has `BATCH` atoms of other
    series' small clusters, and `log_odds` (K,) are those of joining one against starting a cluster.
    """

    def __init__(
        self,
        work: Workspace,
        i: int,
        mixture: t_mixture.Mixture,
        large: Floats,
        small: Floats,
        log_odds: Floats,
    ) -> None:
        self.work, self.i, self.own, self.mixture = work, i, work.surrogate.own[:, i], mixture
        self.large, self.small = large, small
        self.log_odds = np.tile(log_odds[:, None] - np.log(BATCH), BATCH)
        self.past: list[t_mixture.Mixture] = []
        # Each point has three log priors a regime: in a small cluster, in a large one, and alone.
        self.points, self.log_priors = mixture.mean[:0], np.empty((3, len(large), 0))
        self.log_likelihood, self.log_common, self.log_proposal = np.empty((3, 0))

    def _evaluate(self, points: Floats) -> None:
        work, prior, count = self.work, self.work.prior, len(points)
        vectors, log_jacobian = t_mixture.expand(points, work.layout)
        estimate_at(work, np.full(count, self.i), vectors, 0, False)
        terms = terms_by_regime(vectors, work.layout)
        joining = log_sum(log_members(terms, self.small, prior) + self.log_odds[:, None])
        odds = np.log((prior.concentration + prior.discount)[:, None] / len(work.state.members))
        alone = draw_alone(work, terms)[1] + odds
        sharing = log_sum(log_members(terms, self.large, prior)) - np.log(self.large.shape[1])
        priors = np.logaddexp(alone, joining + odds), sharing, alone
        self.points = np.vstack([self.points, points])
        self.log_priors = np.dstack([self.log_priors, np.fmax(priors, -1e100)])
        found = work.points.log_likelihood[:count], log_jacobian + work.points.log_prior[:count]
        self.log_likelihood = np.append(self.log_likelihood, np.fmax(found[0], -1e100))
        self.log_common = np.append(self.log_common, np.fmax(found[1], -1e100))

    def advance(self) -> None:
        """Draw one round of points, and refit the mixture to all the points so far."""
        known, old = len(self.points), self.mixture
        for _ in range(2):
            self._evaluate(t_mixture.draw_points(old, BATCH, self.work.rng))
        components = t_mixture.log_components(old, self.points)
        self.past.append(old)
        past = t_mixture.Mixture._make(map(np.concatenate, zip(*self.past, strict=True)))
        self.log_proposal = np.append(
            np.logaddexp(self.log_proposal, t_mixture.log_density(old, components[:, :known])),
            t_mixture.log_density(past, t_mixture.log_components(past, self.points[known:])),
        )
        self._weigh(components)

        # Shrink towards the old component, as if it were one effective point for each dimension.
        counted = self.points.shape[1] * (self.weights**2).sum(axis=1, keepdims=True)
        kept = counted / (1.0 + counted)
        mean = kept * old.mean + (1.0 - kept) * (self.weights @ self.points)
        gaps = (self.points - mean[:, None]) * np.sqrt((1.0 - kept) * self.weights)[..., None]
        scale = kept[..., None] * (old.root @ old.root.mT) + gaps.mT @ gaps
        # The estimated masses are noisy, so the mixture's weights are flatter than they are.
        weight = 0.7 * softmax(_POWER * self.log_mass) + 0.3 / len(mean)
        self.mixture = t_mixture.make_mixture(weight, mean, scale)

    def _weigh(self, components: Floats) -> None:
        """Find each component's `log_mass` in the posterior, and its `weights` on the points."""
        base = np.where(self.own[..., None], self.log_priors[0], self.log_priors[1]).sum(axis=1)
        base += self.log_common - self.log_proposal
        # Components with the same target divide the points between them.
        shares = np.exp((components - components.max(axis=0)).clip(-300.0))
        logs = np.log(shares / ((self.own[:, None] == self.own).all(axis=-1) @ shares))
        logs += base + self.log_likelihood
        self.log_mass = (evidence := log_sum(logs)) - log_sum(evidence)
        tempered = np.s_[APART + MODES :: MODES]
        logs[tempered] = base[tempered] + _POWER * self.log_likelihood
        limit = np.partition(logs, -_CLIPPED, axis=1)[:, -_CLIPPED, None]
        self.weights = softmax(np.minimum(logs, np.maximum(limit, logs.max(1)[:, None] - 50.0)), 1)

    def weights_alone(self, k: int) -> Floats:
        """The points' shares in the probability that the series is alone in regime `k`."""
        own, (small, _, alone) = self.own[:, k], self.log_priors[:, k]
        return np.exp(self.log_mass[own]) @ self.weights[own] * np.exp(alone - small) + 1e-100

    def draw(self, weights: Floats, count: int) -> Floats:
        """The moving entries (count, M) of distinct points, by weight."""
        chosen = np.argsort(self.work.rng.exponential(size=len(weights)) / weights)[:count]
        return t_mixture.expand(self.points[chosen], self.work.layout)[0]

    def meet(self, partner: "ImportanceFit") -> None:
        """Let the series also join clusters that `partner` might start, though none exists yet."""
        work, small, log_odds = self.work, [], []
        for k, concentration in enumerate(work.prior.concentration + work.prior.discount):
            weights = partner.weights_alone(k)
            terms = terms_by_regime(partner.draw(weights, BATCH), work.layout)
            small.append(draw_alone(work, terms)[0][k])
            log_odds.append(np.full(BATCH, np.log(weights.sum() / (BATCH * concentration))))
        self.small = np.hstack([self.small[:, :BATCH], small])
        self.log_odds = np.hstack([self.log_odds[:, :BATCH], log_odds])
