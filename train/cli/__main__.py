"""The entry point for `python -m strategic_bandit_env.train.cli`."""

import sys

from . import main

sys.exit(main())
