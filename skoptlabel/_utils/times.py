"""Small operations on times."""

import pandas as pd


def to_naive(times: pd.Index) -> pd.Index:
    """Periods as their starts, and times with a zone as UTC. Any other index is left as it is."""
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    return times if getattr(times, "tz", None) is None else times.tz_convert(None)
