import os

import pytest
from drawing import Draw

# The problems are small, and test workers run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def draw(request):
    """The inputs of one run of a test under `drawing.draws`."""
    return Draw(request.node.originalname, request.param)
