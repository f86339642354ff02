"""The library's parts depend on each other in one direction only."""

import ast
from pathlib import Path

import isac_lib

PACKAGE = Path(isac_lib.__file__).parent
# Each part may import only from itself and from those before it. The modules of `_support` count
# as parts of their own.
LAYERS = """
units checks threads arrays plausibility problem stack model solution paper infeasible status
solvers headroom explanation limits methods maximum verdict relaxation geometry settings batch
scenario files link sweeps studies plots explorer __main__
"""
# An `InfeasibleError` works out its message when that is read.
EXCEPTIONS = {("infeasible", "explanation"), ("infeasible", "headroom")}


def part_of(dotted):
    return dotted.replace("._support", "").split(".")[1]


def imported_parts(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return {
        part_of(f"{node.module}.{alias.name}")
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith("isac_lib")
        for alias in node.names
    }


def test_imports_flow_one_way():
    order = LAYERS.split()
    for path in PACKAGE.rglob("*.py"):
        part = part_of(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
        if part == "__init__":
            continue
        for used in imported_parts(path):
            allowed = order.index(used) <= order.index(part) or (part, used) in EXCEPTIONS
            assert allowed, f"{path.name} imports {used}"
