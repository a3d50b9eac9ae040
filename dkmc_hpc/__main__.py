import sys

from dkmc_hpc.cli.main import main

sys.exit(main())
