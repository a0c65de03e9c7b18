"""Runs the example notebooks and stores their outputs: python docs/site/notebooks.py"""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def executed(path: Path) -> nbformat.NotebookNode:
    """Run in a Jupyter kernel of this environment. Raises if a cell does."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False, timeout=900).execute()
    notebook.metadata.pop("language_info", None)
    return notebook


if __name__ == "__main__":
    for path in sorted(EXAMPLES.glob("*.ipynb")):
        nbformat.write(executed(path), path)
