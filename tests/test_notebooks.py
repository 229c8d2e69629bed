"""The notebooks show their figures as committed, and run at reduced size."""

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT, shared_file

each_notebook = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)


def has_figure(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return any("image/png" in output.get("data", {}) for output in outputs)


@each_notebook
def test_figures_are_visible_without_running(path):
    assert has_figure(nbformat.read(path, 4))


@pytest.mark.slow
@each_notebook
def test_it_runs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("OSBM_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    if "blogs" in path.name:
        monkeypatch.setenv("OSBM_BLOGS", str(shared_file("french_blogs/blog.rda")))
    client = NotebookClient(nbformat.read(path, 4), resources={"metadata": {"path": tmp_path}})
    assert has_figure(client.execute())
