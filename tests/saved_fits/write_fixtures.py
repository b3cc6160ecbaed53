"""Writes this folder's fixtures. Run it under the release in question, and never again after.

python write_fixtures.py fit NAME [CASE]          # NAME.nc, and NAME.json with its risk and scores
python write_fixtures.py checkpoint NAME [CASE]   # the folder NAME
python write_fixtures.py tuning NAME [CASE]       # the same, stopped by Ctrl-C while tuning
"""

import json
import signal
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

import pymc_msgarch as pmg
from pymc_msgarch.sampling.long_runs import workers
from pymc_msgarch.sampling.long_runs.chains import Sampler

RATES = pmg.load_currencies().loc[:"2024-12-27"].iloc[-48:, :3]
FITTED, LATER = RATES.iloc[:40], RATES.iloc[40:]
SMALL = {"truncation": 6, "concentration": 1.0}
MODEL = SMALL | {"innovations": "t", "leverage": True}
GIVEN = {"init_variance": 1.0, "gamma_max": 4.0, "base_mean": 0.0, "base_sd": 1.0}
GIVEN |= {"mean_spread": 0.25}
CASES = {
    "plain": (FITTED, MODEL),
    # Rounded returns and no derived constant, so every processor builds it with the same bits.
    "exact": (FITTED.round(4), SMALL | GIVEN),
    "risk": (FITTED, SMALL | {"preset": "risk"}),
}
RUN = {"tune": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
DRAWS, TUNED = 6, 7


def figures(idata):
    risk = pmg.risk(pmg.forecast(idata, 1, random_seed=0))
    return {
        "value_at_risk": risk["value_at_risk"].values.tolist(),
        "expected_shortfall": risk["expected_shortfall"].values.tolist(),
        "log_score": pmg.backtest(idata, LATER)["log_score"].values.tolist(),
    }


def press_ctrl_c_while_tuning():
    advance, workers.LOCAL_STRETCH = Sampler.advance, 0.0

    def advance_and_press(sampler, position, *arguments):
        if position.iteration == TUNED - 1:
            signal.raise_signal(signal.SIGINT)
        return advance(sampler, position, *arguments)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    Sampler.advance = advance_and_press


if __name__ == "__main__":
    kind, name, case = [*sys.argv[1:], "plain"][:3]
    returns, options = CASES[case]
    if kind == "tuning":
        press_ctrl_c_while_tuning()
    with pmg.panel_model(returns, **options), suppress(KeyboardInterrupt):
        idata = pmg.sample(DRAWS, **RUN, checkpoint=None if kind == "fit" else name)
    if kind == "fit":
        pmg.save_fit(idata, f"{name}.nc")
        Path(f"{name}.json").write_text(json.dumps(figures(idata)) + "\n")
    for part in Path(name).glob("part-*.npz"):  # the same arrays, in a small share of the room
        np.savez_compressed(part, **dict(np.load(part)))
