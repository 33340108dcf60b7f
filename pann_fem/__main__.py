"""`python -m pann_fem` is the `pann-fem` command."""

import sys

from pann_fem.cli import main

if __name__ == "__main__":
    sys.exit(main())
