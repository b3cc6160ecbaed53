"""Run the course's notebooks at full size, and save them with their outputs.

    python examples/refresh_notebooks.py [NOTEBOOK ...]

Warnings are saved without the file and line that raised them, and routine logs are left out.
Lesson 3 draws a graph, which needs Graphviz's `dot` program.
"""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

MOST_WIDTH, COLOURS = 800, 128
# PyMC logs its warning of a high R-hat at the level of routine logs.
SETUP = """
import logging, warnings
logging.basicConfig(level=logging.WARNING, format="%(message)s")
logging.getLogger("pymc.stats.convergence").setLevel(logging.INFO)
warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\\n"
"""


def smaller(encoded):
    picture = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    picture.thumbnail((MOST_WIDTH, picture.height), Image.Resampling.LANCZOS)
    content = io.BytesIO()
    picture.quantize(COLOURS, dither=Image.Dither.NONE).save(content, "png", optimize=True)
    return base64.b64encode(content.getvalue()).decode()


def refresh(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        setup = Path(folder, "setup.py")
        setup.write_text(SETUP)
        NotebookClient(
            notebook,
            timeout=None,
            record_timing=False,
            coalesce_streams=True,
            extra_arguments=[f"--IPKernelApp.exec_files={setup}"],
            resources={"metadata": {"path": folder}},
        ).execute()
    notebook.metadata.pop("widgets", None)
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        kept = []
        for output in cell.outputs:
            data = output.get("data", {})
            if not any("widget" in kind for kind in data):
                kept.append(output)
            if "image/png" in data:
                data["image/png"], output.metadata = smaller(data["image/png"]), {}
        cell.outputs = kept
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        print(path, flush=True)
        refresh(path)
