import sys

from spatial._cli import main

sys.exit(main())
