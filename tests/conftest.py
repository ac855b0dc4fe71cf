import os
import shutil

import pytest
from drawing import Draw

# The problems are small, and test workers run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def draw(request):
    """The inputs of one run of a test under `drawing.draws`."""
    return Draw(request.node.originalname, request.param)


QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def browser():
    """Set CHROMIUM to its path if `chromium` is not on PATH."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium"), args=QUIET
        )
