"""Time every analysis call and plot on a saved fit, each in a new process, with its peak memory.

    python examples/benchmarks/analysis.py FIT.nc [--only partition volatility]

Each call has its default arguments. Its time includes its imports, what it computes on the way and,
for a plot, the drawing; loading the fit is the row `load_fit`. Memory is the peak resident size,
the loaded fit included. A first pass on a few draws compiles the kernels, and is not timed.
The exit status is 1 if a call fails, or passes a limit. Needs Linux or macOS.
"""

import argparse
import json
import resource
import subprocess
import sys
import time

import pymc_msgarch as pmg

LIMIT_SECONDS, LIMIT_MEGABYTES = 30, 1000


def returns_of(idata):
    return idata.observed_data["returns"].transpose("time", "series").to_pandas()


def attributes_of(idata):
    volatility = returns_of(idata).std().rename("volatility")
    return volatility.to_frame().assign(half=(volatility > volatility.median()).astype(str))


def first_draw(idata):
    """Stands in for a simulation's truth."""
    return idata.posterior["mu"].isel(chain=0, draw=0).to_dataset()


def on_trace(name, **arguments):
    return lambda idata: getattr(pmg, name)(idata, **arguments)


def plot(name, *makers):
    def call(idata):
        import matplotlib.pyplot as plt

        plt.switch_backend("agg")
        getattr(pmg.plots, name)(idata, *(make(idata) for make in makers))
        plt.gcf().canvas.draw()
        plt.close()

    return call


PLAIN_CALLS = (
    *("diagnose", "regime_probabilities", "volatility", "expected_durations", "residuals"),
    *("predictive_checks", "with_log_likelihood", "with_posterior_predictive"),
    *("cluster_counts", "coclustering", "partition", "partition_uncertainty"),
    *("cross_table", "regime_distance"),
)
PLAIN_PLOTS = (
    *("regimes", "regime_map", "cluster_counts", "coclustering", "cross_table"),
    *("parameters", "rolling_moments"),
)
CALLS = {
    **{name: on_trace(name) for name in PLAIN_CALLS},
    "regime_probabilities:filtered": on_trace("regime_probabilities", kind="filtered"),
    "volatility:quantiles": on_trace("volatility", quantiles=(0.05, 0.5, 0.95)),
    "with_log_likelihood:series": on_trace("with_log_likelihood", by="series"),
    "with_posterior_predictive:smoothed": on_trace("with_posterior_predictive", paths="smoothed"),
    "partition:binder": on_trace("partition", loss="binder"),
    "cluster_profile": lambda idata: pmg.cluster_profile(idata, attributes_of(idata)),
    "cluster_averages": lambda idata: pmg.cluster_averages(idata, returns_of(idata)),
    "rolling_moments": lambda idata: pmg.rolling_moments(returns_of(idata)),
    "forecast": on_trace("forecast", horizon=4),
    "forecast+risk": lambda idata: pmg.risk(pmg.forecast(idata, horizon=4)),
    **{f"plots.{name}": plot(name) for name in PLAIN_PLOTS},
    "plots.recovery": plot("recovery", first_draw),
    "plots.cluster_averages": plot("cluster_averages", returns_of),
}


def measure(path: str, name: str) -> dict[str, float]:
    """Run one call in this process."""
    start = time.perf_counter(), time.process_time()
    idata = pmg.load_fit(path)
    if name != "load_fit":
        start = time.perf_counter(), time.process_time()
        CALLS[name](idata)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "wall": time.perf_counter() - start[0],
        "cpu": time.process_time() - start[1],
        "megabytes": peak * (1 if sys.platform == "darwin" else 1024) / 1e6,
    }


def compile_kernels(path: str, names: list[str]) -> None:
    small = pmg.load_fit(path).isel(series=slice(2), draw=slice(5))
    for name in names:
        CALLS[name](small)


def in_new_process(path: str, *options: str) -> subprocess.CompletedProcess:
    command = [sys.executable, __file__, path, *options]
    return subprocess.run(command, capture_output=True, text=True)


def report(path: str, names: list[str]) -> bool:
    """Print the table; returns whether every call kept to the limits."""
    in_new_process(path, "--compile", "--only", *names)  # a failure shows in its own row below
    print("| Call | CPU seconds | Wall seconds | Peak MB | Within limits |\n|---|---|---|---|---|")
    passed = []
    for name in ["load_fit", *names]:
        child = in_new_process(path, "--measure", name)
        if child.returncode:
            reason = child.stderr.strip().rpartition("\n")[2] or f"status {child.returncode}"
            passed.append(False)
            print(f"| `{name}` | | | | failed: {reason} |", flush=True)
            continue
        cost = json.loads(child.stdout.splitlines()[-1])
        passed.append(cost["cpu"] < LIMIT_SECONDS and cost["megabytes"] < LIMIT_MEGABYTES)
        figures = f"{cost['cpu']:.1f} | {cost['wall']:.1f} | {cost['megabytes']:.0f}"
        print(f"| `{name}` | {figures} | {'yes' if passed[-1] else 'no'} |", flush=True)
    print(f"\nThe limits are {LIMIT_SECONDS} CPU-seconds and {LIMIT_MEGABYTES} MB.")
    return all(passed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("fit", help="a saved fit with two or more regimes")
    parser.add_argument("--only", nargs="+", choices=CALLS, default=list(CALLS), metavar="CALL")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    parser.add_argument("--compile", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.compile:
        compile_kernels(options.fit, options.only)
    elif options.measure:
        print(json.dumps(measure(options.fit, options.measure)))
    elif not report(options.fit, options.only):
        sys.exit(1)


if __name__ == "__main__":
    main()
