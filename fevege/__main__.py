import sys

from fevege.cli import main

sys.exit(main())
