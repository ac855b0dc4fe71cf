import os

# The problems are small, and test workers run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
