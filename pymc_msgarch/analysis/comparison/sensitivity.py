"""How the clusters and the risk move with the prior's settings."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_msgarch.analysis.backtesting.refitting import same_model
from pymc_msgarch.analysis.clusters.agreement import adjusted_rand_index
from pymc_msgarch.analysis.clusters.point_partition import partition
from pymc_msgarch.analysis.clusters.summaries import count_clusters
from pymc_msgarch.analysis.comparison.fits import Fits
from pymc_msgarch.analysis.comparison.reweighting import (
    chose_truncation,
    log_weights,
    reliability,
    resampled,
    smoothed,
)
from pymc_msgarch.analysis.forecasting.forecast import forecast
from pymc_msgarch.analysis.forecasting.risk import risk
from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.roles import EXTENDED
from pymc_msgarch.inputs.arguments import check_number
from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.model.hyperparameters import check_hyperparameters
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.future_dates import typed

SETTINGS = ("concentration", "discount", "precision", "mean_spread")
_FACTORS, _DISCOUNTS = (1 / 3, 3.0), (0.0, 0.25, 0.5)
_RESAMPLED, _FOR_RISK = 1000, 250  # draws
# What counts as unchanged: a mean count, by number or by share; a partition; a value at risk.
_COUNT_GAP, _COUNT_SHARE, _LEAST_AGREEMENT, _RISK_SHARE = 0.5, 0.1, 0.9, 0.05


class _Answers(NamedTuple):
    """What a posterior says."""

    counts: Floats  # (K,) the mean number of clusters
    partition: pd.DataFrame
    value_at_risk: Floats  # (N,)


def prior_sensitivity(
    idata: Trace,
    *,
    level: float = 0.05,
    refit: bool | str = "auto",
    sample_kwargs: Mapping[str, Any] | None = None,
    executor: Any = None,
    checkpoint: Any = None,
    progressbar: bool = True,
    panel: str | None = None,
    random_seed: int | np.random.Generator | None = None,
    **values: Iterable[float] | float,
) -> pd.DataFrame:
    """Change the prior one setting at a time, and see what the fit's conclusions do.

    The S draws get Pareto-smoothed importance weights where those are reliable: k is at most
    ``min(1 - 1 / log10(S), 0.7)``, and 50 effective draws are left. Elsewhere the model is fitted
    again, as is usual for `precision` and `mean_spread`, which touch every series. The changes
    reported for a refit include its own Monte Carlo error.

    Fits with regressors, shifts or a multiplier of your own are refused, and so are traces from
    `with_new_returns`.

    Parameters
    ----------
    idata, panel
        A fit of `panel_model`, and the panel's name if the trace holds several.
    **values
        Those to try for `concentration`, `discount`, `precision` or `mean_spread`. If none is
        given: for each that the fit holds fixed, a third and three times its own value, or the
        discounts 0, 0.25 and 0.5.
    level
        The tail probability of the next period's value at risk.
    refit : {"auto", True, False}
        True fits every case again. False fits none, and leaves unreliable rows empty.
    sample_kwargs, executor, checkpoint, progressbar, random_seed
        For the refits, as in `compare_regimes`.

    Returns
    -------
    DataFrame
        By setting and value, after a row for the fit itself. `method` and `pareto_k`; for regime k,
        the mean `n_clusters_k`, and `agreement_k`, the adjusted Rand index between this `partition`
        and the fit's; `value_at_risk`, averaged over the series, and `risk_change`, the largest
        relative change in any series'; and each refit's diagnostics. `attrs["summary"]` says in
        words which conclusions hold.
    """
    check_number("level", level, above=0, below=0.5)
    if not (isinstance(refit, bool) or refit == "auto"):
        raise ValueError(f'refit must be "auto", True or False, got {refit!r}.')
    fit = read_fit(idata, panel=panel)
    if EXTENDED in get_group(idata, "observed_data").attrs:
        raise ValueError("prior_sensitivity needs the trace as sampled, not from with_new_returns.")
    if any(name in fit for name in ("mean", *SHIFTS)) or ("multiplier" in fit and not fit.market):
        raise ValueError(
            "prior_sensitivity cannot forecast or refit a model with regressors, shifts or a "
            "multiplier of your own. Fit each prior yourself."
        )
    fits = Fits(sample_kwargs, executor, checkpoint, progressbar, random_seed)
    logs = {case: log_weights(fit, *case) for case in _cases(fit, values)}
    judged = {case: reliability(own.reshape(len(fit.chains), -1)) for case, own in logs.items()}
    refitted = [case for case in logs if refit is True or (refit and not judged[case][1])]
    models = {case: _model_with(fit, *case) for case in refitted}

    own = _answers(idata, panel, level)
    rows = {("as fitted", np.nan): {"method": "fitted", "pareto_k": np.nan} | _columns(own, own)}
    for case, (shape, reliable) in judged.items():
        row: dict[str, Any] = {"method": "unreliable", "pareto_k": shape}
        if case in models:
            trace, diagnostics = fits.run("{}={:.6g}".format(*case), models[case])
            row |= {
                "method": "refitted",
                **_columns(_answers(trace, None, level), own),
                **diagnostics,
            }
        elif reliable:
            found = _answers(idata, panel, level, logs[case])
            row |= {"method": "reweighted", **_columns(found, own)}
        rows[case] = row
    fits.warn()
    index = pd.MultiIndex.from_tuples(list(rows), names=["setting", "value"])
    table = pd.DataFrame(list(rows.values()), index)
    table.attrs["summary"] = _summary(table, fit.regimes, fits.unconverged)
    return table


def _cases(fit: Fit, values: Mapping[str, Any]) -> list[tuple[str, float]]:
    if unknown := [name for name in values if name not in SETTINGS]:
        raise TypeError(f"prior_sensitivity varies {', '.join(SETTINGS)}, not {unknown[0]}.")
    fixed = [name for name in SETTINGS if name in fit and name in fit.constants]
    # The partition's prior needs both of its settings.
    fixed = fixed if set(SETTINGS[:2]) <= set(fixed) else [x for x in fixed if x in SETTINGS[2:]]
    if "mu_atom" not in fit or not fixed:
        raise ValueError("prior_sensitivity needs a fit of panel_model with fixed prior settings.")
    if others := [name for name in values if name not in fixed]:
        raise ValueError(f"{others[0]} must be a fixed setting of the fit, to be varied.")
    own = {name: fit.variable(name).values for name in fixed}
    defaults = {name: own[name].mean() * np.array(_FACTORS) for name in fixed if name != "discount"}
    if "discount" in own:
        defaults["discount"] = [x for x in _DISCOUNTS if np.any(x != own["discount"])]
    cases = []
    for name, tried in (values or {name: defaults[name] for name in fixed}).items():
        for value in tried if isinstance(tried, Iterable) else [tried]:
            check_number(name, value)
            check_hyperparameters(own | {name: value}, len(fit.regimes))
            cases.append((name, float(value)))
    return list(dict.fromkeys(cases))


def _model_with(fit: Fit, setting: str, value: float) -> Any:
    changes: dict[str, Any] = {setting: value}
    if setting in SETTINGS[:2] and not chose_truncation(fit):
        changes["truncation"] = None  # which follows from them
    try:
        build: Any = same_model(fit)
    except ValueError as error:
        cause = str(error).partition(", so refits")[0]
        raise ValueError(f"{cause}, so it cannot be fitted again. Pass refit=False.") from None
    return build(pd.DataFrame(fit.returns.T, typed(fit.time), fit.series), **changes)


def _answers(idata: Trace, panel: str | None, level: float, logs: Floats | None = None) -> _Answers:
    fit = read_fit(idata, panel=panel)
    weights, _ = smoothed(np.zeros(fit.n_draws) if logs is None else logs)
    counts = count_clusters(fit.cluster)
    clusters = partition(resampled(idata, weights, _RESAMPLED), panel=panel)
    some = resampled(idata, weights, _FOR_RISK)
    outlook = forecast(some, 1, panel=panel, max_draws=None, random_seed=0)
    return _Answers(
        weights @ counts, clusters, risk(outlook, level)["value_at_risk"].values.ravel()
    )


def _columns(found: _Answers, own: _Answers) -> dict[str, float]:
    columns = {f"n_clusters_{k}": count for k, count in enumerate(found.counts)}
    for k, labels in found.partition.items():
        columns[f"agreement_{k}"] = adjusted_rand_index(labels.values, own.partition[k].values)
    columns["value_at_risk"] = found.value_at_risk.mean()
    return columns | {"risk_change": np.abs(found.value_at_risk / own.value_at_risk - 1).max()}


def _summary(table: pd.DataFrame, regimes: pd.Index, unconverged: list[str]) -> str:
    known = table[table["method"] != "unreliable"]
    settings, sentences = known.index.get_level_values("setting"), []

    def verdict(subject: str, moved: pd.Series, extent: str) -> None:
        causes = ", ".join(settings[moved.to_numpy()].unique())
        sentences.append(f"{subject} {f'depends on {causes}' if causes else 'holds'}: {extent}.")

    for k in regimes if len(known) > 1 else ():
        counts, agreement = known[f"n_clusters_{k}"], known[f"agreement_{k}"]
        moved = (counts - counts.iloc[0]).abs() > max(_COUNT_GAP, _COUNT_SHARE * counts.iloc[0])
        extent = f"its mean runs from {counts.min():.1f} to {counts.max():.1f}"
        verdict(f"The number of clusters in regime {k}", moved, extent)
        extent = f"the adjusted Rand index with the fit's is {agreement.min():.2f} at the least"
        verdict(f"The partition in regime {k}", agreement < _LEAST_AGREEMENT, extent)
    if len(known) > 1:
        extent = f"the largest change in a series' is {known['risk_change'].max():.1%}"
        verdict("The value at risk", known["risk_change"] > _RISK_SHARE, extent)
    if left := [
        f"{name}={value:.3g}" for name, value in table.index[table["method"] == "unreliable"]
    ]:
        sentences.append(f"Not examined, for want of a refit: {', '.join(left)}.")
    if unconverged:
        sentences.append(f"These refits have not converged: {', '.join(unconverged)}.")
    return "\n".join(sentences)
