"""Every message of the library is ASCII, so that it prints in any encoding.

On Windows, redirected output has a code page such as cp1252, and printing a Greek letter raises.
"""

import ast
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# These hold the labels of figures and sliders, which may have any character. Their errors, warnings
# and prints may not.
WITH_LABELS = ("plots/", "explorer.py", "studies/ablation.py", "studies/targets.py")


def is_message(node):
    called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
    return isinstance(node, ast.Raise) or called in ("print", "warnings.warn", "checks.warn")


def strings_beyond_ascii(source, only_messages=False):
    """Each string with another character than ASCII, apart from docstrings."""
    tree = ast.parse(source)
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    return [
        node.value
        for root in (filter(is_message, ast.walk(tree)) if only_messages else [tree])
        for node in ast.walk(root)
        if isinstance(node, ast.Constant) and node not in docstrings
        if isinstance(node.value, str) and not node.value.isascii()
    ]


def test_the_librarys_messages_are_ascii():
    found, paths = [], list((ROOT / "isac_lib").rglob("*.py"))
    assert paths
    for path in paths:
        name = path.relative_to(ROOT / "isac_lib").as_posix()
        strings = strings_beyond_ascii(path.read_bytes(), name.startswith(WITH_LABELS))
        found += [f"{name}: {string}" for string in strings]
    assert found == []


def test_a_greek_letter_is_noticed():
    source = (
        '"""Γ"""\nlabel = "μ"\nwarnings.warn("−")\nchecks.warn("β")\nraise ValueError(f"λ = {1}")'
    )
    assert set(strings_beyond_ascii(source)) == {"μ", "−", "β", "λ = "}
    assert set(strings_beyond_ascii(source, only_messages=True)) == {"−", "β", "λ = "}


def test_each_tool_prints_only_ascii_or_spells_out_the_rest():
    sources = {path: path.read_text(encoding="utf-8") for path in (ROOT / "tools").glob("*.py")}
    programs = {path: source for path, source in sources.items() if '"__main__"' in source}
    assert programs
    for path, source in programs.items():
        if "print_any_character()" not in source:
            assert ast.get_docstring(ast.parse(source)).isascii(), f"{path.name} --help"
            assert strings_beyond_ascii(source) == [], path.name
