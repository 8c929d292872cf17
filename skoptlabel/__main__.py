"""``python -m skoptlabel``."""

import sys

from skoptlabel.cli import main

if __name__ == "__main__":
    sys.exit(main())
