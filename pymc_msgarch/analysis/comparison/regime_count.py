"""How many regimes: each number is fitted to the earlier periods, and scored on the later ones."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_msgarch.analysis.backtesting.backtest import backtest
from pymc_msgarch.analysis.backtesting.losses import newey_west
from pymc_msgarch.analysis.comparison.fits import Fits
from pymc_msgarch.analysis.regimes import expected_durations, regime_probabilities
from pymc_msgarch.analysis.spells import jump_note
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.arguments import check_counts, check_number
from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.model.hyperparameters import is_tensor
from pymc_msgarch.model.panel import panel_model
from pymc_msgarch.model.returns import as_frame

_MARGIN = 2.0  # standard errors
_FEWEST_SCORED = 20
_BY_PERIOD = ("mean", "multiplier", *SHIFTS)
_FOR_SAMPLE = ("draws", "tune", "chains", "cores", "threads", "max_draws", "max_time")


def compare_regimes(
    returns: Any,
    n_regimes: Iterable[int] = (1, 2, 3),
    *,
    holdout: float = 1 / 3,
    sample_kwargs: Mapping[str, Any] | None = None,
    executor: Any = None,
    checkpoint: Any = None,
    progressbar: bool = True,
    random_seed: int | np.random.Generator | None = None,
    **model_options: Any,
) -> pd.DataFrame:
    """Score each number of regimes by its one-step forecasts of periods that it was not fitted to.

    Parameters
    ----------
    returns
        As for `panel_model`.
    n_regimes
        The numbers to compare.
    holdout
        The share of the periods, at the end, that is scored. Each model is fitted once, to those
        before, and its filter then runs on through them.
    sample_kwargs
        For `sample`. Unless they set a length, each fit stops at 1,000 draws a chain at the latest.
    executor, progressbar, random_seed
        As in `sample`.
    checkpoint : path, optional
        A folder that gets a checkpoint for each fit.
    **model_options
        For `panel_model`, as numbers or tables; tensors are refused. The lengths and processors of
        `sample`, such as `draws`, may be given here too.

    Returns
    -------
    DataFrame
        A row for each number. `log_score` is the mean log predictive density of a return.
        `difference` is that less the best row's, with a Newey-West `standard_error` that takes
        dates as the units. `share_k` and `duration_k` describe regime k in the fitted periods.
        `r_hat` and `ess_bulk` are the worst of the fit, which has `converged` if they are at most
        1.05 and at least 100.

        `attrs["chosen"]` is the smallest number that no other beats by two standard errors.
        `attrs["standard_errors"][a][b]` is that of any pair, `attrs["scored_from"]` the first
        period scored, and `attrs["summary"]` the answer in words.
    """
    numbers = _check_numbers(n_regimes)
    if tensors := [k for k, v in {"returns": returns, **model_options}.items() if is_tensor(v)]:
        raise ValueError(f"{tensors[0]} is a tensor, which belongs to one model. Pass numbers.")
    frame = as_frame(returns)
    check_number("holdout", holdout, above=0, below=1)
    cut = len(frame) - round(holdout * len(frame))
    if (n_scored := int(frame.iloc[cut:].notna().any(axis=1).sum())) < _FEWEST_SCORED:
        raise ValueError(
            f"holdout leaves {n_scored} periods to score; {_FEWEST_SCORED} are needed."
        )
    lengths = {name: model_options.pop(name) for name in _FOR_SAMPLE if name in model_options}
    fits = Fits(
        dict(**lengths, **sample_kwargs or {}), executor, checkpoint, progressbar, random_seed
    )
    earlier, later = _split_inputs(model_options, len(frame), cut)
    if later:  # for its checks, which the scored periods would meet only after a fit
        with pm.Model(model=None):
            panel_model(frame, **model_options)
    models = {}
    for number in numbers:
        with pm.Model(model=None):
            models[number] = panel_model(frame.iloc[:cut], n_regimes=number, **earlier)

    scores, rows, notes = {}, {}, {}
    for number, model in models.items():
        idata, diagnostics = fits.run(f"n_regimes={number}", model)
        found = backtest(idata, frame.iloc[cut:], **later)["log_score"]
        counts = found.count("series").values
        scores[number] = found.sum("series").values[counts > 0] / counts[counts > 0].mean()
        rows[number] = _describe(idata, numbers[-1]) | diagnostics
        notes[number] = jump_note(expected_durations(idata))
    fits.warn()
    table = rank(scores)
    attrs = table.attrs | {"scored_from": frame.index[cut]}
    table = table.join(pd.DataFrame.from_dict(rows, orient="index"))
    table.attrs = attrs | {"summary": _summary(table, attrs["chosen"], notes[attrs["chosen"]])}
    return table


def rank(scores: Mapping[int, Floats]) -> pd.DataFrame:
    """The first columns of `compare_regimes` and its choice, from each number's scores by date."""
    means = {number: float(own.mean()) for number, own in scores.items()}
    errors = {a: {b: newey_west(scores[a] - scores[b]) for b in scores} for a in scores}
    best = max(means, key=means.__getitem__)
    table = pd.DataFrame({"log_score": means, "standard_error": errors[best]})
    table.insert(1, "difference", table["log_score"] - means[best])
    unbeaten = [
        a for a in means if all(means[b] - means[a] <= _MARGIN * errors[a][b] for b in means)
    ]
    table = table.rename_axis("n_regimes")
    table.attrs = {"chosen": min(unbeaten), "standard_errors": errors}
    return table


def _check_numbers(n_regimes: Any) -> list[int]:
    numbers = list(n_regimes) if isinstance(n_regimes, Iterable) else [n_regimes]
    for number in numbers:
        check_counts(n_regimes=number)
    if len(set(numbers)) < max(len(numbers), 2):
        raise ValueError(f"n_regimes must list two or more different numbers, got {n_regimes!r}.")
    return sorted(map(int, numbers))


def _split_inputs(
    options: Mapping[str, Any], n_periods: int, cut: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the fits, and the inputs that the scored periods need."""
    earlier, later = dict(options), {}
    for name in _BY_PERIOD:
        if (value := options.get(name)) is None or isinstance(value, str):
            continue
        later[name] = value
        if np.shape(value)[:1] == (n_periods,):
            rows = value.iloc if isinstance(value, pd.Series | pd.DataFrame) else np.asarray(value)
            earlier[name], later[name] = rows[:cut], rows[cut:]
    return earlier, later


def _describe(idata: Trace, most: int) -> dict[str, float]:
    found = {
        "share": regime_probabilities(idata, max_draws=40).mean(("series", "time")),
        "duration": expected_durations(idata).median(("chain", "draw")).median("series"),
    }
    return {
        f"{name}_{k}": values[k].item() if k < len(values) else np.nan
        for name, values in found.items()
        for k in range(most)
    }


def _summary(table: pd.DataFrame, chosen: int, note: str) -> str:
    best = table["log_score"].idxmax()
    sentences = [f"Choose {chosen} regime{'s' * (chosen > 1)}."]
    if best == chosen:
        smaller = ", and each smaller one is clearly beaten" if chosen > table.index.min() else ""
        sentences.append(f"That number forecasts best{smaller}.")
    else:
        sentences.append(f"{best} scored higher, but by less than two standard errors.")
    if unconverged := table.index[~table["converged"]].tolist():
        sentences.append(f"The fits with {', '.join(map(str, unconverged))} have not converged.")
    return " ".join([*sentences, note]).strip()
