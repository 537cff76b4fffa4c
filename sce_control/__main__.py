"""``python -m sce_control``."""

import sys

from sce_control.app.cli import main

if __name__ == "__main__":
    sys.exit(main())
