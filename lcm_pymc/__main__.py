"""`python -m lcm_pymc` is the `lcm` command."""

import sys

from lcm_pymc._cli import main

if __name__ == "__main__":
    sys.exit(main())
