"""Settings that make every test cheaper, and change no result."""

import gc

import pytensor

# PyTensor would note the call stack of every variable that it creates, for its error messages.
pytensor.config.traceback__limit = 0


def pytest_collection_finish():
    # Building graphs sets off many full collections, which need not search the imported libraries.
    gc.collect()
    gc.freeze()
