import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from support import ROOT

NOTEBOOK = ROOT / "docs" / "notebook.ipynb"


def shown(notebook):
    """The kinds of data in every output, and the words that it prints."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return [
        (sorted(output.get("data", [])), re.findall(r"[A-Za-z]{2,}", output.get("text", "")))
        for output in outputs
    ]


def test_the_notebook_runs_and_shows_what_it_has_stored():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    stored = shown(notebook)
    NotebookClient(notebook, timeout=300).execute()
    assert shown(notebook) == stored
    assert sum("image/png" in kinds for kinds, _ in stored) == 2
    assert Path("ber.pdf").read_bytes().startswith(b"%PDF")


def test_the_notebook_stores_no_warning_with_a_path_of_the_machine_that_ran_it():
    for cell in nbformat.read(NOTEBOOK, as_version=4).cells:
        for output in cell.get("outputs", []):
            text = output.get("text") or output.data["text/plain"]
            assert not re.search(r"/\w+/", text)
