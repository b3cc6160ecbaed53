"""Reading files of prices or returns.

A file passes through one module after another: ``sources`` and ``text`` turn it into rows of
cells, ``tables`` finds the header and the dated rows, ``columns`` picks the cells of each series,
``dates`` and ``numbers`` parse them, ``kinds`` tells prices from returns, and ``periods`` makes
one return per period. Each stage either decides on evidence and leaves a note, or raises an
error that names the row and the option that settles the question.
"""

from pymc_msgarch.readers.read import read_returns

__all__ = ["read_returns"]
