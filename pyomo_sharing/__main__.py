import sys

from pyomo_sharing.cli import main

if __name__ == "__main__":
    sys.exit(main())
