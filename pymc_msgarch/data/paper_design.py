"""The simulation design of Casarin, Costantini and Osuntuyi, section 4.1."""

import numpy as np

from pymc_msgarch.data.simulation import Seed, Simulation, simulate_given
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.kernels.model.recursion import persistence

# For each regime, one row a cluster: its probability, mu and gamma.
CLUSTERS = (
    np.array([[0.5, 1.0, 0.1], [0.5, 1.5, 0.2]]),
    np.array([[0.3, -1.1, 0.5], [0.3, -1.5, 0.8], [0.4, -1.0, 0.1]]),
)
SPREAD, PRECISION = 0.01, 1000.0
ALPHA, BETA, STAY = 0.05, 0.8, 0.98


def simulate_paper(
    random_seed: Seed = None, *, n_series: int = 30, n_periods: int = 300
) -> Simulation:
    r"""Simulate the paper's two-regime design, which has 2 and 3 clusters.

    In each regime a series draws one cluster, which sets both of its centres:

    ====== ======= =========== ============= ================
    Regime Cluster Probability :math:`\mu^*` :math:`\gamma^*`
    ====== ======= =========== ============= ================
    0      0       0.5         1.0           0.1
    0      1       0.5         1.5           0.2
    1      0       0.3         -1.1          0.5
    1      1       0.3         -1.5          0.8
    1      2       0.4         -1.0          0.1
    ====== ======= =========== ============= ================

    Then :math:`\mu = \mu^* + 0.01 \eta` and :math:`\gamma = \gamma^* + 0.01 \zeta^2` for standard
    normal :math:`\eta, \zeta`; :math:`(\alpha, \beta, 1 - \alpha - \beta)` is Dirichlet(50, 800,
    150); and each stay probability is Beta(980, 20). The paper gives no starting variance: here it
    is :math:`\gamma / (1 - \alpha - \beta)`, averaged over the regimes.

    Returns
    -------
    returns : DataFrame
        Periods by series.
    truth : Dataset
        `mu`, `gamma`, `alpha`, `beta`, `transition`, `cluster`, `n_clusters`, `states`,
        `volatility` and `init_variance`, with the dims that they have in a trace.
    """
    check_counts(n_series=n_series, n_periods=n_periods)
    rng = np.random.default_rng(random_seed)
    labels = [rng.choice(len(table), size=n_series, p=table[:, 0]) for table in CLUSTERS]
    centres = np.stack([table[own] for table, own in zip(CLUSTERS, labels, strict=True)], axis=1)
    shape = (n_series, 2)

    mu = centres[..., 1] + SPREAD * rng.standard_normal(shape)
    gamma = centres[..., 2] + SPREAD * rng.standard_normal(shape) ** 2
    shares = rng.dirichlet(PRECISION * np.array([ALPHA, BETA, 1 - ALPHA - BETA]), size=shape)
    alpha, beta = shares[..., 0], shares[..., 1]
    stay = rng.beta(PRECISION * STAY, PRECISION * (1 - STAY), size=(*shape, 1))
    return simulate_given(
        terms={"mu": mu, "gamma": gamma, "alpha": alpha, "beta": beta},
        cluster=np.stack(labels, axis=1),
        transition=np.where(np.eye(2, dtype=bool), stay, 1 - stay),
        init_variance=(gamma / (1 - persistence(alpha, beta, 0.0))).mean(axis=1),
        shock=np.array([np.inf]),
        n_periods=n_periods,
        rng=rng,
    )
