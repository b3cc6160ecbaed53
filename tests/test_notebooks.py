import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "examples").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def pictures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


def test_the_course_is_complete():
    assert [path.name[:2] for path in NOTEBOOKS] == [f"{n:02}" for n in range(1, 8)]


@each_notebook
def test_is_saved_small_with_its_outputs_and_ends_with_exercises(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == [*range(1, len(code) + 1)]
    assert pictures(notebook) >= 2
    assert path.stat().st_size < 400_000
    assert "## Exercises" in notebook.cells[-1].source


@each_notebook
def test_saved_outputs_name_no_file(path):
    cells = nbformat.read(path, as_version=4).cells
    for output in (output for cell in cells for output in cell.get("outputs", [])):
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not re.search(r"\.py:\d|site-packages|(^|\s)/\w+/", text), text


def test_the_model_graph_is_saved_as_a_picture():
    cells = nbformat.read(NOTEBOOKS[2], as_version=4).cells
    [cell] = [cell for cell in cells if "pm.model_to_graphviz(" in cell.source]
    assert "image/png" in cell.outputs[0].get("data", {})


@pytest.mark.manual
@each_notebook
def test_runs_at_reduced_size_and_draws_pictures(path, tmp_path, monkeypatch):
    monkeypatch.setenv("MSGARCH_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    # Jupyter would prefer a kernel that the user has registered to this environment's.
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell("import sys; print(sys.prefix, end='')"))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()

    assert notebook.cells[0].outputs[0].text == sys.prefix
    assert pictures(notebook) >= 2
