"""Compile the default sampler before the tests' workers start, or each would do it for itself."""

import warnings

import pymc_msgarch as pmg

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with pmg.panel_model(pmg.load_currencies().iloc[-50:, :6], innovations="t"):
        pmg.sample(1, tune=32, chains=1, random_seed=0, progressbar=False)
