import pandas as pd
import pytest

from xr_extremes.__main__ import main
from xr_extremes._command import figures


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Returns the rows of the CSV. Drawing is most of a run's time, so it is done only on request."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, draw=False):
        with monkeypatch.context() as patch:
            if not draw:
                patch.setattr(figures, "_picture", lambda caption, _: figures.Picture(caption, None))
            assert main([*arguments, "--output", "out"]) == 0
        return pd.read_csv("out/return_levels.csv", dtype={"station": str})

    return run
