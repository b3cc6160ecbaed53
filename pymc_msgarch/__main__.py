"""``python -m pymc_msgarch`` is the ``msgarch`` command."""

import sys

from pymc_msgarch.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
