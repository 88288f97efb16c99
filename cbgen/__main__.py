import sys

from cbgen.cli.main import main

sys.exit(main())
