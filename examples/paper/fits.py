"""The fits that the two studies compare, each sampled once and then kept in the output folder."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_msgarch as pmg

# The paper states these two hyperparameters. The others take the package's defaults.
PAPER_PRIOR = {"discount": 0.0, "concentration": 10.0}
# Each fit's sampler, and what it changes in the model.
FITS = {
    "paper": ("paper", {"min_stay": 0.0}),
    "default": ("default", {"min_stay": 0.0}),
    "long_lived": ("default", {"min_stay": 0.9}),
}
HYPERPARAMETERS = (
    *PAPER_PRIOR,
    *("mean_spread", "precision", "gamma_max", "base_mean", "base_sd", "transition_precision"),
)


def add_options(parser: argparse.ArgumentParser, out: str, fits: list[str]) -> None:
    """The options that both studies take."""
    parser.add_argument("--out", type=Path, default=Path(out), help="default: %(default)s")
    parser.add_argument(
        "--fits", nargs="+", choices=FITS, default=fits, help="default: %(default)s"
    )
    parser.add_argument("--seed", type=int, default=1)
    sampling = parser.add_argument_group("sampling (a fit already in the folder is kept as it is)")
    for name in ("draws", "tune", "chains", "cores"):
        sampling.add_argument(f"--{name}", type=int)
    prior = parser.add_argument_group("hyperparameters, as in panel_model")
    for name in HYPERPARAMETERS:
        prior.add_argument(f"--{name.replace('_', '-')}", type=float, default=PAPER_PRIOR.get(name))


def load_or_sample(name: str, returns: pd.DataFrame, options: argparse.Namespace):
    """The trace of one of `FITS`, from `<out>/<name>.nc` if that exists."""
    sampler, changes = FITS[name]
    settings = _given(options, HYPERPARAMETERS) | changes
    path = options.out / f"{name}.nc"
    if path.exists():
        idata = pmg.load_fit(path)
        if difference := _difference(idata, returns, settings):
            raise SystemExit(f"{path} has {difference}. Delete it, or choose another --out.")
        print(f"Reusing {path}")
        return idata

    options.out.mkdir(parents=True, exist_ok=True)
    lengths = _given(options, ("draws", "tune", "chains", "cores"))
    with pmg.panel_model(returns, n_regimes=2, **settings):
        idata = pmg.sample(sampler=sampler, random_seed=options.seed, **lengths)
    pmg.save_fit(idata, path)
    return idata


def _given(options: argparse.Namespace, names: tuple[str, ...]) -> dict:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _difference(idata, returns: pd.DataFrame, settings: dict) -> str | None:
    """How a saved fit differs from the one asked for."""
    fitted = idata.observed_data["returns"].transpose("time", "series").to_pandas()
    if list(fitted.columns) != list(returns.columns) or fitted.shape != returns.shape:
        return "other series or periods"
    if not np.allclose(fitted, returns, equal_nan=True):
        return "other returns"
    if idata.posterior.sizes["regime"] != 2 or "leverage" in idata.posterior or _has_dof(idata):
        return "another model than the paper's"
    for name, value in settings.items():
        if name not in idata.constant_data or not np.allclose(idata.constant_data[name], value):
            return f"another {name} than {value}"
    return None


def _has_dof(idata) -> bool:
    return "dof" in idata.posterior or "dof" in idata.constant_data
