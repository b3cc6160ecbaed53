"""The commands that fit several models: `compare` and `sensitivity`."""

import io
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd

from pymc_msgarch import plots
from pymc_msgarch.analysis.comparison.regime_count import compare_regimes
from pymc_msgarch.analysis.comparison.sensitivity import SETTINGS, prior_sensitivity
from pymc_msgarch.cli.arguments import SEVERAL_FITS_FLAGS, given
from pymc_msgarch.cli.inputs import model_options, option_files, returns_to_fit
from pymc_msgarch.cli.messages import in_flags
from pymc_msgarch.cli.output import FILES, Output
from pymc_msgarch.disk.atomic import replacing


def compare(arguments: Namespace) -> None:
    with Output(arguments.out, arguments.overwrite, "compare") as output:
        output.lock()
        output.check([*arguments.files, *option_files(arguments)])
        returns, _ = returns_to_fit(arguments)
        options = model_options(returns.columns, arguments) | _sampling(arguments)
        table = compare_regimes(returns, arguments.numbers, holdout=arguments.holdout, **options)
        _write(table, plots.regime_comparison, output)


def sensitivity(idata: Any, output: Output, arguments: Namespace) -> None:
    values = {name: own for name in SETTINGS if (own := getattr(arguments, f"{name}_values"))}
    refit = "auto" if arguments.refit is None else arguments.refit
    options = {"level": arguments.level, "refit": refit, "panel": arguments.panel}
    table = prior_sensitivity(idata, **options, **values, **_sampling(arguments))
    _write(table, plots.sensitivity, output)


def _sampling(arguments: Namespace) -> dict[str, Any]:
    lengths = given(arguments, SEVERAL_FITS_FLAGS)
    return {
        "checkpoint": lengths.pop("checkpoint", None),
        "sample_kwargs": lengths,
        "progressbar": not arguments.no_progress,
        "random_seed": arguments.random_seed,
    }


def _write(table: pd.DataFrame, plot: Callable[[pd.DataFrame], Any], output: Output) -> None:
    mpl.use("agg")
    import matplotlib.pyplot as plt

    (table_name, picture_name), picture = FILES[output.command], io.BytesIO()
    figure = np.ravel(plot(table))[0].figure
    figure.savefig(picture, format="png", dpi=130)
    plt.close(figure)
    with output.together() as staged:
        staged.write_table(table_name, table.reset_index())
        with replacing(staged.folder / picture_name) as temporary:
            temporary.write_bytes(picture.getvalue())
    print(table.to_string(float_format="{:.4g}".format, na_rep=""))
    print(in_flags(table.attrs["summary"]))
    print(f"Written: {output.folder / table_name}, {output.folder / picture_name}")
