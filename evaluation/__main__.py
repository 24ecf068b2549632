"""Lets `python -m evaluation` stand for `reach-avoid`."""

import sys

from evaluation.cli import main

if __name__ == "__main__":
    sys.exit(main())
