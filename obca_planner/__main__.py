"""`python -m obca_planner` is the `obca` command."""

import sys

from obca_planner.cli import main

if __name__ == "__main__":
    sys.exit(main())
