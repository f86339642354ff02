"""The library's parts depend on each other in one direction only."""

import ast
from pathlib import Path

import isac_lib

PACKAGE = Path(isac_lib.__file__).parent
# Each part may import only from itself and from those before it.
LAYERS = """
_support units problem stack model solution paper infeasible status
solvers headroom explanation limits methods maximum verdict relaxation geometry settings batch
scenario files link sweeps studies plots explorer __main__
"""
# An `InfeasibleError` works out its message when that is read.
EXCEPTIONS = {("infeasible", "explanation"), ("infeasible", "headroom")}


def part_of(dotted):
    return dotted.split(".")[1]


def imported_parts(path):
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path.name} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return {part_of(name) for name in names if name.startswith("isac_lib.")}


def test_imports_flow_one_way():
    order = LAYERS.split()
    for path in PACKAGE.rglob("*.py"):
        part = part_of(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
        if part == "__init__":
            continue
        for used in imported_parts(path):
            allowed = order.index(used) <= order.index(part) or (part, used) in EXCEPTIONS
            assert allowed, f"{path.name} imports {used}"
