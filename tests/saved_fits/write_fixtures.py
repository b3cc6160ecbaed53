"""Writes this folder's fixtures. Run it under the release in question, and never again after.

python write_fixtures.py fit NAME          # NAME.nc, and NAME.json with its risk and scores
python write_fixtures.py checkpoint NAME   # the folder NAME
"""

import json
import sys
from pathlib import Path

import pymc_msgarch as pmg

RATES = pmg.load_currencies().loc[:"2024-12-27"].iloc[-48:, :3]
FITTED, LATER = RATES.iloc[:40], RATES.iloc[40:]
MODEL = {"truncation": 6, "concentration": 1.0, "innovations": "t", "leverage": True}
RUN = {"tune": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
DRAWS = 6


def figures(idata):
    risk = pmg.risk(pmg.forecast(idata, 1, random_seed=0))
    return {
        "value_at_risk": risk["value_at_risk"].values.tolist(),
        "expected_shortfall": risk["expected_shortfall"].values.tolist(),
        "log_score": pmg.backtest(idata, LATER)["log_score"].values.tolist(),
    }


if __name__ == "__main__":
    kind, name = sys.argv[1:]
    with pmg.panel_model(FITTED, **MODEL):
        idata = pmg.sample(DRAWS, **RUN, checkpoint=name if kind == "checkpoint" else None)
    if kind == "fit":
        pmg.save_fit(idata, f"{name}.nc")
        Path(f"{name}.json").write_text(json.dumps(figures(idata)) + "\n")
