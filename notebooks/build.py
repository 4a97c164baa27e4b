"""Execute the notebooks from their text, and store them with their output.

With ``--check``, execute them at a reduced size, and only verify that the stored ones have the
same cells.
"""

import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jupytext
import nbformat
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

CHECK = sys.argv[1:] == ["--check"]


def build(source: Path) -> None:
    notebook, stored = jupytext.read(source), source.with_suffix(".ipynb")
    if CHECK and [c.source for c in nbformat.read(stored, 4).cells] != [
        c.source for c in notebook.cells
    ]:
        raise SystemExit(f"{stored.name} is out of date: run `make notebooks`")
    with tempfile.TemporaryDirectory() as folder:  # so that the kernel opens no network port
        kernel = AsyncKernelManager(transport="ipc", ip=f"{folder}/kernel")
        client = NotebookClient(notebook, kernel, timeout=1200, record_timing=False)
        client.execute(cleanup_kc=True)
    if not CHECK:
        for number, cell in enumerate(notebook.cells):
            cell.id = f"cell-{number}"
        nbformat.write(notebook, stored)
    print(f"{source.name}: executed")


if __name__ == "__main__":
    if CHECK:
        os.environ["IORJAX_REDUCED"] = "1"
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(build, sorted(Path(__file__).parent.glob("[0-9]*.py"))))
