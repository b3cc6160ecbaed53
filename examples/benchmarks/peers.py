"""The models that the forecasting benchmarks compare with, and the standard error they share."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model

from pymc_msgarch.analysis.backtesting.losses import newey_west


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


def dcc_forecasts(earlier: pd.DataFrame, later: pd.DataFrame) -> dict[str, np.ndarray]:
    """DCC-t on GJR-t margins. It takes no gaps, so it is fitted to the complete rows."""
    import pymgarch

    earlier = earlier.dropna()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        margins = pymgarch.UnivariateSpec(o=1, dist="t")
        fit = pymgarch.DCC(dist="t").fit(earlier, marginals=margins, compute_se=False)
        whole = fit.filter(pd.concat([earlier, later]))
    return {
        "log_score": np.asarray(whole.llt)[len(earlier) :],
        "covariance": np.asarray(whole.conditional_covariances)[len(earlier) :],
    }


def standard_error(values: Any) -> float:
    """Of the overall mean. Series share their shocks, so a date counts as one observation, and
    Newey and West's estimator allows for dependence between dates."""
    by_date = np.asarray(values, dtype=float).reshape(len(values), -1).mean(axis=1)
    return newey_west(by_date)
