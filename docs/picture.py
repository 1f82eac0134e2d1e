"""Draws the README's picture from its first example: ``python docs/picture.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

docs = Path(__file__).resolve().parent
example = (docs.parent / "README.md").read_text().split("```python\n")[1].split("```")[0]
exec(example)
plt.savefig(docs / "picture.png", dpi=100)
