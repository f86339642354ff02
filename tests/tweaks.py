"""Run a notebook in this process, with changed parameters. No kernel starts, so it is quick."""

import ast
import io
import json
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"


@dataclass(frozen=True)
class Run:
    names: dict  # the notebook's variables, as its last cell left them
    text: str  # what it printed, and the repr of each cell's last expression
    figures: list  # those made with pyplot, in order


def run(notebook, /, *, render=False, **changes):
    """Run the code cells of a notebook, given by its number ("03") or its path.

    `changes` are assigned after the `parameters` cell, and must be among its names. With `render`,
    each figure is drawn too, which takes longer but finds faults in its labels and layout.
    """
    (path,) = [notebook] if isinstance(notebook, Path) else NOTEBOOKS.glob(f"{notebook}_*.ipynb")
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    names, figures, text = {"__name__": "__main__"}, [], io.StringIO()
    mpl.use("Agg")
    plt.close("all")
    with mpl.rc_context(), chdir(path.parent), redirect_stdout(text):
        for index, cell in enumerate(cells):
            if cell["cell_type"] != "code":
                continue
            try:
                _run_cell("".join(cell["source"]), f"<{path.stem}, cell {index}>", names)
                for figure in map(plt.figure, plt.get_fignums()):
                    figures.append(figure)
                    if render:
                        figure.draw_without_rendering()
            finally:
                plt.close("all")  # as Jupyter does after each cell
            if "parameters" in cell["metadata"].get("tags", []):
                if unknown := sorted(changes.keys() - names.keys()):
                    raise TypeError(f"{path.name} has no parameter {', '.join(unknown)}")
                names.update(changes)
    return Run(names, text.getvalue(), figures)


def _run_cell(source, filename, names):
    """Run a cell, and print the value of its last expression unless a semicolon hides it."""
    tree = ast.parse(source, filename)
    shown = tree.body and isinstance(tree.body[-1], ast.Expr) and not source.rstrip().endswith(";")
    last = ast.Expression(tree.body.pop().value) if shown else None
    exec(compile(tree, filename, "exec"), names)
    if last and (value := eval(compile(last, filename, "eval"), names)) is not None:
        print(repr(value))
