"""The modules that the pickles of earlier releases name, and where they are now."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "skoptlabel.learning.outputs": "skoptlabel.learning.estimators.outputs",
    "skoptlabel.engine.replay": "skoptlabel.engine.accounts.replay",
    "skoptlabel.learning.scorer": "skoptlabel.evaluation.scorer",
    "skoptlabel.learning.splitting": "skoptlabel.evaluation.time_split",
}


class _Forwarder:
    """An import hook that gives an old module the names of its successor, when it is asked for."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(import_module(MOVED[module.__name__]))
        vars(module).update({k: v for k, v in names.items() if not k.startswith("__")})


def forward_moved_modules() -> None:
    """Let the old names be imported."""
    sys.meta_path.append(_Forwarder())
