"""Runs notebooks and saves them with their output: ``python docs/save_notebooks.py [NOTEBOOK ...]``."""

import base64
import io
import os
import sys
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

DOCS = Path(__file__).resolve().parent


def with_palette(encoded: str) -> str:
    """A figure of 255 colours looks the same, and takes a third of the space."""
    image = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    file = io.BytesIO()
    image.quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def save(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, timeout=600, record_timing=False)
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if "image/png" in output.get("data", ()):
                output.data["image/png"] = with_palette(output.data["image/png"])
    # Versions would change the file on every other machine.
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ["PYTHONSTARTUP"] = str(DOCS / "startup.py")
    for path in map(Path, sys.argv[1:] or sorted(DOCS.parent.glob("notebooks/*.ipynb"))):
        save(path)
