"""`python -m tdsl` is the `tdsl` command."""

import sys

from tdsl.cli import main

if __name__ == "__main__":
    sys.exit(main())
