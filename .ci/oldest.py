"""Write pip constraints that pin each library to the lowest version that pyproject.toml allows.

Usage: python .ci/oldest.py FILE
"""

import re
import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
LOWER_BOUND = re.compile(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\d.]+)")


def pins() -> list[str]:
    """One line such as ``numpy==1.26`` for each lower bound, those of the extras included."""
    project = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    bounds = [LOWER_BOUND.match(requirement) for group in groups for requirement in group]
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


if __name__ == "__main__":
    Path(sys.argv[1]).write_text("\n".join(pins()) + "\n", "utf-8")
