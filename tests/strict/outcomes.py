"""Record what a call gives, as plain values that are equal only if a user can see no difference."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import skoptlabel

_PACKAGE = Path(skoptlabel.__file__).parent
_PLAIN = (type(None), bool, int, str, bytes)


def _cells(values):
    """Return each value as text. That of a float is exact, and makes NaN equal to itself."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":
        return list(map(repr, values.tolist()))
    return [f"{type(cell).__name__} {cell!r}" for cell in values]


def _column(values):
    """Describe a Series or a flat index, without the index of the Series."""
    found = {"dtype": str(values.dtype), "name": repr(values.name), "values": _cells(values)}
    if isinstance(values.dtype, pd.CategoricalDtype):
        found |= {"categories": plain(values.dtype.categories), "ordered": values.dtype.ordered}
    return found


def _contents(value):
    if isinstance(value, pd.DataFrame):
        columns = {f"{i} {name}": _column(one) for i, (name, one) in enumerate(value.items())}
        axes = {"index": plain(value.index), "columns": plain(value.columns)}
        return axes | {"attrs": plain(value.attrs), "column": columns}
    if isinstance(value, pd.Series):
        return {"index": plain(value.index), **_column(value)}
    if isinstance(value, pd.Index):
        levels = [_column(value.get_level_values(level)) for level in range(value.nlevels)]
        return {"levels": levels, "freq": repr(getattr(value, "freq", None))}
    if isinstance(value, np.ndarray):
        return {"dtype": str(value.dtype), "shape": value.shape, "values": _cells(value.ravel())}
    if isinstance(value, dict):
        return {"keys": list(map(repr, value))} | {repr(k): plain(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return {"items": [plain(item) for item in value]}
    if isinstance(value, (*_PLAIN, float, np.generic)):
        return {"value": repr(value)}
    if hasattr(value, "schema"):  # a table of polars or pyarrow
        return {"schema": str(value.schema), "as pandas": plain(value.to_pandas())}
    if type(value).__module__ == "skoptlabel":  # the cases ask for its attributes one by one
        return {}
    raise NotImplementedError(f"Teach _contents to describe a {type(value).__name__}.")


def plain(value):
    """Return nested dicts and lists that hold a value's type, names and contents."""
    return {"type": type(value).__name__, **_contents(value)}


def _described(warning):
    """A warning should point at the caller's line. The package's own files may move."""
    path = Path(warning.filename)
    where = "the package" if path.is_relative_to(_PACKAGE) else path.name
    return f"{warning.category.__name__} from {where}: {warning.message}"


class Recorder:
    """Keeps the outcome of each call of one case, by name."""

    def __init__(self):
        self.outcomes = {}

    def __call__(self, name, function, *arguments, **options):
        """Call the function and record its outcome. Return its result, or None after an error."""
        assert name not in self.outcomes, name
        result = error = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                result = function(*arguments, **options)
            except Exception as raised:
                error = f"{type(raised).__name__}: {raised}"
        said = [_described(one) for one in caught if one.category is not ResourceWarning]
        self.outcomes[name] = {"error": error, "warnings": said, "result": plain(result)}
        return result


def first_difference(before, now, where=""):
    """Say where two recorded outcomes first differ, and how. Return None if they are equal."""
    if before == now:
        return None
    if isinstance(before, dict) and isinstance(now, dict) and before.keys() == now.keys():
        key = next(key for key in before if before[key] != now[key])
        return first_difference(before[key], now[key], f"{where} > {key}")
    if isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        different = [
            i for i, pair in enumerate(zip(before, now, strict=True)) if pair[0] != pair[1]
        ]
        first, count = different[0], f"{len(different)} of {len(now)} differ"
        return first_difference(before[first], now[first], f"{where} > {first} ({count})")
    before, now = (list(one) if isinstance(one, dict) else one for one in (before, now))
    return f"{where}\n    before: {str(before)[:400]}\n    now:    {str(now)[:400]}"
