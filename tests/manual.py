"""Runs the `python` and `sh` blocks of a page of the manual, in order and in one folder.

A Python line that ends in `# -> text` must print that text. An `output` block shows what the block before it
prints; if it has a line `...`, it shows only some of the lines. Lines that install or test the project are
not run.

`python tests/manual.py PAGE...` writes those pages' full outputs and their figures anew.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

from matplotlib import pyplot, rc_context

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SET_UP = re.compile(r"make |pip install |python3? -m (venv|pytest|benchmarks)|\. \.venv|\.ci/run")
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```output\n(.*?)^```\n)?", re.M | re.S)


def run_blocks(page, folder):
    """Yields each block's match, and what it printed."""
    (folder / "models").symlink_to(ROOT / "models")
    path, names = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", {}
    settings = rc_context({"backend": "agg", "savefig.dpi": 125})
    with contextlib.chdir(folder), mock.patch.dict(os.environ, PATH=path), settings:
        for block in BLOCK.finditer(page.read_text()):
            if block[1] == "python":
                with contextlib.redirect_stdout(io.StringIO()) as printed:
                    exec(compile(block[2], page.name, "exec"), names)
                yield block, printed.getvalue()
                continue
            script = "\n".join(line for line in block[2].splitlines() if not SET_UP.match(line))
            done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
            assert done.returncode == 0, f"{script}\n{done.stderr}"
            yield block, done.stdout
    pyplot.close("all")


def figures_drawn_by(page):
    return re.findall(r'savefig\("(\w[\w-]*\.png)"', page.read_text())


def refresh(page):
    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder:
        for block, printed in reversed(list(run_blocks(page, Path(folder)))):
            if block[3] is not None and "..." not in block[3].splitlines():
                lines = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
                text = text[: block.start(3)] + lines + text[block.end(3) :]
        for name in figures_drawn_by(page):
            if f"figures/{name})" in text:
                shutil.copy(Path(folder) / name, ROOT / "docs" / "figures")
    page.write_text(text)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
