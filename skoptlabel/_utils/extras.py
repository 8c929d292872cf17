"""Optional dependencies, imported when used."""

from importlib import import_module
from types import ModuleType


def require(module: str, purpose: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Run 'pip install {package}', "
            f"or install skoptlabel with its [{extra}] extra."
        ) from error
