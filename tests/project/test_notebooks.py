import nbclient
import nbformat
import pytest

from tests.support import ROOT

NOTEBOOKS = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)
MOST_BYTES = 300_000


def count_figures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    return sum("image/png" in output.get("data", ()) for output in outputs)


@NOTEBOOKS
def test_notebook_runs_and_draws_the_figures_that_it_shows(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    saved = count_figures(notebook)
    nbclient.execute(notebook, cwd=tmp_path, timeout=400)
    assert count_figures(notebook) == saved > 0


@NOTEBOOKS
def test_notebook_is_small_and_was_saved_from_one_whole_run(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert path.stat().st_size < MOST_BYTES
