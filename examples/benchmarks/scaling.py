"""How time and memory grow with the panel, and how long the first draw takes.

    python examples/benchmarks/scaling.py

Each measurement is a new process that fits the paper's simulation with one chain. Memory is the
whole process at its peak. Start-up runs from `panel_model` to the first draw, once with an empty
Numba cache and then with a full one.
"""

import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np

import pymc_msgarch as pmg

SHAPES = [(30, 300), (300, 300), (30, 3000)]
TUNE, DRAWS = 60, 30


def measure(n_series, n_periods):
    warnings.simplefilter("ignore")
    returns = pmg.simulate_paper(1, n_series=n_series, n_periods=n_periods).returns
    build, sample, clock = pmg.panel_model, pmg.sample, []
    logging.disable(logging.WARNING)
    started = time.perf_counter()
    with build(returns):
        options = {"chains": 1, "threads": 1, "random_seed": 1, "progressbar": False}
        sample(DRAWS, tune=TUNE, callback=lambda **_: clock.append(time.perf_counter()), **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "first draw": clock[0] - started,
        "sweep": np.diff(clock[-DRAWS:]).mean(),
        "bytes": peak * (1 if sys.platform == "darwin" else 1024),
    }


def measure_apart(shape, cache):
    command = [sys.executable, __file__, *map(str, shape)]
    return json.loads(subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}))


def main():
    with tempfile.TemporaryDirectory() as cache:
        cold = measure_apart(SHAPES[0], cache)
        rows = [measure_apart(shape, cache) for shape in SHAPES]
    print(f"First draw: {cold['first draw']:.0f} s compiling, then {rows[0]['first draw']:.1f} s")
    for shape, row in zip(SHAPES, rows, strict=True):
        slower, larger = (row[key] / rows[0][key] for key in ("sweep", "bytes"))
        print(
            f"{shape[0]:4} by {shape[1]:4}: {1e3 * row['sweep']:4.0f} ms a sweep ({slower:.1f} "
            f"times), {row['bytes'] / 1e6:.0f} MB ({larger:.1f} times)"
        )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(measure(*map(int, sys.argv[1:]))))
    else:
        main()
