"""``python -m epsdelta``."""

import sys

from epsdelta.cli import main

sys.exit(main())
