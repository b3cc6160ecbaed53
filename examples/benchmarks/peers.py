"""The models that the forecasting benchmarks compare with, and the standard error they share."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import optimize, special, stats

from pymc_msgarch.analysis.backtesting.losses import newey_west

# Of volatilities and correlations, as in the CM-IEWMA paper; and the factors that tuning tries.
_HALF_LIVES = ((10, 21), (21, 63), (63, 125), (125, 250), (250, 500))
_STRETCHES, _WINDOW = (0.5, 1.0, 2.0), 10


def arch_scores(
    earlier: pd.DataFrame, later: pd.DataFrame, levels: list[float], **specification: Any
) -> dict[Any, pd.DataFrame]:
    """`log_score`, and the exceedances at each level, with parameters from the earlier rows."""
    columns: dict[Any, dict[str, Any]] = {key: {} for key in ("log_score", *levels)}
    for name, y in later.items():
        history = earlier[name].dropna()
        model = arch_model(np.r_[history, y], rescale=False, **specification)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = model.fit(last_obs=len(history), disp="off", show_warning=False)
        if fit.convergence_flag:
            print(f"arch {specification} did not converge on {name}; scored where it stopped.")
        variance = fit.forecast(start=len(history) - 1).variance.to_numpy()[:-1, 0]
        residuals, shock = y.to_numpy() - fit.params["mu"], model.distribution
        shape = fit.params[shock.parameter_names()].to_numpy()
        columns["log_score"][name] = shock.loglikelihood(shape, residuals, variance, True)
        for level in levels:
            columns[level][name] = residuals < np.sqrt(variance) * shock.ppf(level, shape)
    return {key: pd.DataFrame(values, index=later.index) for key, values in columns.items()}


def copula_garch(earlier: pd.DataFrame, later: pd.DataFrame) -> dict[str, np.ndarray]:
    """pymgarch's dynamic t copula on GJR-t margins."""
    import pymgarch

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        margins = pymgarch.UnivariateSpec(o=1, dist="t")
        fit = pymgarch.CopulaGARCH("t").fit(earlier, marginals=margins, compute_se=False)
        whole = fit.filter(pd.concat([earlier, later]))
    return {
        "log_score": np.asarray(whole.llt)[len(earlier) :],
        "covariance": np.asarray(whole.conditional_covariances)[len(earlier) :],
    }


def cm_iewma(earlier: pd.DataFrame, later: pd.DataFrame) -> dict[str, np.ndarray]:
    """cvxcovariance's combined averages (Johansson et al., 2023), under a t copula and t margins.

    The half-lives, the shrinkage and the law are those with the best log score on the last 30% of
    the earlier rows.
    """
    first, candidates = int(0.7 * len(earlier)), []
    for stretch in _STRETCHES:
        matrices = _combined_averages(earlier, first, stretch)
        score = partial(
            _copula_scores, matrices, earlier.to_numpy()[first:], earlier[:first].mean()
        )
        start = np.array([-2.0, 0.0, 1.0, 2.5])
        best = optimize.minimize(lambda x, own=score: -own(x)[0].mean(), start, tol=1e-3)
        candidates.append((best.fun, stretch, best.x))
    _, stretch, law = min(candidates, key=lambda candidate: candidate[0])
    matrices = _combined_averages(pd.concat([earlier, later]), len(earlier), stretch)
    scores, covariance = _copula_scores(matrices, later.to_numpy(), earlier.mean(), law)
    return {"log_score": scores, "covariance": covariance}


def _combined_averages(returns: pd.DataFrame, first: int, stretch: float) -> np.ndarray:
    """The forecasts of the rows from `first` on. The fastest average has a larger diagonal."""
    from cvx.covariance.combination import from_sigmas
    from cvx.covariance.ewma import iterated_ewma

    averages = {}
    for pair in _HALF_LIVES:
        found = iterated_ewma(returns, *(stretch * x for x in pair), clip_at=4.2)
        raised = 1 + (0.05 if pair == _HALF_LIVES[0] else 1e-6) * np.eye(returns.shape[1])
        since = returns.index[first - 3 * _WINDOW]
        averages[str(pair)] = {x.time: x.covariance * raised for x in found if x.time >= since}
    solved = from_sigmas(averages, returns).solve(_WINDOW, times=returns.index[first - 1 : -1])
    return np.array([result.covariance for result in solved])


def _copula_scores(
    matrices: np.ndarray, returns: np.ndarray, mean: pd.Series, law: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Log densities and covariances. `law` holds, on free scales, the shrinkage towards equal
    correlations, a factor on the sds, and the degrees of freedom of the margins and the copula."""
    size, shrinkage, (own, dof) = returns.shape[1], special.expit(law[0]), 2 + np.exp(law[2:])
    sd = np.sqrt(np.einsum("tii->ti", matrices))
    correlation = matrices / sd[:, None] / sd[..., None]
    equal = (correlation.sum(axis=(1, 2), keepdims=True) - size) / (size * (size - 1))
    correlation += shrinkage * (np.where(np.eye(size), 1.0, equal) - correlation)
    sd = sd * np.exp(law[1])
    margins = stats.t(own, mean.to_numpy(), sd * np.sqrt(1 - 2 / own))
    x = stats.t.ppf(np.clip(margins.cdf(returns), 1e-12, 1 - 1e-12), dof)
    distance = (x * np.linalg.solve(correlation, x[..., None])[..., 0]).sum(axis=1)
    joint = special.gammaln((dof + size) / 2) - special.gammaln(dof / 2)
    joint -= (size * np.log(dof * np.pi) + np.linalg.slogdet(correlation)[1]) / 2
    joint -= (dof + size) / 2 * np.log1p(distance / dof)
    scores = joint + (margins.logpdf(returns) - stats.t.logpdf(x, dof)).sum(axis=1)
    return scores, correlation * sd[:, None] * sd[..., None]


def standard_error(values: Any) -> float:
    """Of the overall mean. Series share their shocks, so a date counts as one observation, and
    Newey and West's estimator allows for dependence between dates."""
    by_date = np.asarray(values, dtype=float).reshape(len(values), -1).mean(axis=1)
    return newey_west(by_date)
