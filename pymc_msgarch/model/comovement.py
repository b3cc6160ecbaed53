"""The co-movement groups as an ordinary PyMC model."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import pymc_msgarch.steps.assignment  # noqa: F401  (lets a bare pm.sample find the step)
from pymc_msgarch.distributions.base import keeping_gaps
from pymc_msgarch.distributions.factor_scores import FactorScores
from pymc_msgarch.distributions.sticks import Allocation, PitmanYorSticks
from pymc_msgarch.inputs.arguments import check_counts, check_number
from pymc_msgarch.inputs.series import cluster_codes
from pymc_msgarch.kernels.comovement.factor_model import CORRELATIONS, default_level_prior
from pymc_msgarch.model import hyperparameters as hyper

_CONCENTRATION = 3.0
# The inverse gamma prior of the residual variance. A small scale lets a series be the market.
_SHAPE, _SCALE = 1.0, 0.1


def factor_model(
    scores: pd.DataFrame,
    *,
    discount: Any = 0.0,
    concentration: Any = _CONCENTRATION,
    truncation: int | None = None,
    correlation_prior: Any = None,
    loading_sd: float = 1.0,
    clusters: Any = None,
) -> pm.Model:
    """`comovement_model`, given the normal scores with time first."""
    n_series = scores.shape[1]
    hyper.check_hyperparameters({"discount": discount, "concentration": concentration}, 0)
    check_number("loading_sd", loading_sd, above=0)
    if clusters is not None:
        if truncation is not None or not np.array_equal(
            [discount, concentration], [0, _CONCENTRATION]
        ):
            raise ValueError(
                "discount, concentration and truncation have no effect with clusters=."
            )
        clusters = cluster_codes(clusters, scores.columns)[:, 0]
        truncation = int(clusters.max()) + 2
    if truncation is None:
        truncation = n_series // 2 + 1 + hyper.choose_truncation(n_series, concentration, discount)
    check_counts(truncation=truncation)
    if not 2 <= truncation <= 10_000:
        raise ValueError(f"truncation must be from 2 to 10,000, got {truncation:,}.")
    levels = default_level_prior()
    if correlation_prior is not None:
        density = np.asarray(correlation_prior(CORRELATIONS[1:]), dtype=float)
        if (
            density.shape != levels[1:].shape
            or not (density >= 0).all()
            or not 0 < density.sum() < np.inf
        ):
            raise ValueError("correlation_prior must map correlations to a density over them.")
        levels[1:] *= density * levels[1:].sum() / (density @ levels[1:])

    enclosing = pm.Model.get_context(error_if_none=False)
    with pm.Model() if enclosing is None else enclosing as model:
        coords = {"series": scores.columns, "time": scores.index}
        model.add_coords(coords | {"component": range(truncation), "stick": range(truncation - 1)})
        by_series = {"dims": "series", "shape": n_series}
        if clusters is None:
            sticks = PitmanYorSticks("sticks", discount, concentration, truncation, dims="stick")
        FactorScores(
            "scores",
            pm.Normal("slope", 0.0, float(loading_sd), **by_series),
            pm.InverseGamma("residual_variance", _SHAPE, _SCALE, **by_series),
            Allocation("allocation", sticks, **by_series)
            if clusters is None
            else hyper.record_constant(model, "allocation", clusters, ("series",)),
            pm.Categorical("level", levels, dims="component", shape=truncation),
            len(scores),
            observed=keeping_gaps(scores.to_numpy().T),
            dims=("series", "time"),
        )
    return model
