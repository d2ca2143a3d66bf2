"""``python -m rpm_hpc``."""

import sys

from rpm_hpc.cli.main import main

sys.exit(main())
