"""Run the command line as `python -m kcactors`."""

import sys

from kcactors.cli import main

if __name__ == "__main__":
    sys.exit(main())
