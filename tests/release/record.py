"""Run a program on the package that is on the path, and store its objects and its results."""

import pickle
import sys
import warnings
from importlib import import_module
from pathlib import Path

import joblib

import skoptlabel

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:]:
        program, folder = import_module(f"tests.release.{name}"), Path(name).resolve()
        folder.mkdir()
        made = program.objects()
        (folder / "objects.pickle").write_bytes(pickle.dumps(made))
        joblib.dump(made, folder / "objects.joblib")
        if hasattr(program, "store_more"):
            program.store_more(folder, made)
        (folder / "results.pickle").write_bytes(pickle.dumps(program.results(folder, made)))
    print(skoptlabel.__file__)
