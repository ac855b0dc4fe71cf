import os
import sys

if __name__ == "__main__":
    # The problems are small, and workers run side by side. NumPy reads this when it is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from soak.runner import main

    sys.exit(main())
