"""Reading files of prices or returns.

A file passes through one module after another: ``sources`` and ``text`` turn it into ``rows`` of
cells, ``blocks`` and ``tables`` find the dated rows, ``headers``, ``names`` and ``columns`` pick
the cells of each series, ``dates`` and ``numbers`` parse them, ``kinds`` tells prices from returns,
``joining`` puts files together, and ``periods`` makes one return per period. Each stage either
decides on evidence and leaves a note, or raises an error that names the row and the option that
settles the question.
"""

from pymc_msgarch.readers.read import read_returns

__all__ = ["read_returns"]
