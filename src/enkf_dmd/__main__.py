import sys

from enkf_dmd.cli import main

sys.exit(main())
