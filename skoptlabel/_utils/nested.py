"""Look inside an estimator."""

from collections.abc import Iterator
from typing import Any

_PLAIN = (str, int, float, type(None))


def parts_of(estimator: Any) -> Iterator[Any]:
    """Yield an estimator and the objects among its nested parameters, also in a search's grid."""
    if isinstance(estimator, dict | list | tuple):
        inside = estimator.values() if isinstance(estimator, dict) else estimator
    else:
        yield estimator
        has_parameters = hasattr(estimator, "get_params") and not isinstance(estimator, type)
        inside = estimator.get_params(deep=False).values() if has_parameters else ()
    for part in inside:
        if not isinstance(part, _PLAIN):
            yield from parts_of(part)
