"""Which modules of the package a file imports."""

import ast
from pathlib import Path

import skoptlabel

PACKAGE = Path(skoptlabel.__file__).parent


def _is_module(name):
    path = PACKAGE.parent.joinpath(*name.split("."))
    return (path / "__init__.py").exists() or f"{path.name}.py" in _files_in(path.parent)


def _files_in(folder):
    """By their exact names, as `Solution.py` would exist beside `solution.py` on Windows."""
    return {path.name for path in folder.glob("*.py")}


def imports_of(file):
    """Return their full names. Imports inside functions count too."""
    names = set()
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                names.add(submodule if _is_module(submodule) else node.module)
    return {name for name in names if name.partition(".")[0] == "skoptlabel"}
