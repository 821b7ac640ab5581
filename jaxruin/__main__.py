"""`python -m jaxruin`, which is the `jaxruin` command."""

import sys

from jaxruin.cli import main

if __name__ == "__main__":
    sys.exit(main())
