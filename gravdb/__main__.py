"""`python -m gravdb` is the `gravdb` command."""

import sys

from gravdb.cli import main

sys.exit(main())
