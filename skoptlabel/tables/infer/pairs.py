"""Which columns are bids and asks."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import name_of, position_of
from skoptlabel.tables.columns import by_other_levels
from skoptlabel.tables.infer.moves import BAD_TICKS, SAMPLE_ROWS, sample_of
from skoptlabel.tables.names import CLOSES, meaning

#: Each asset's bid and ask column. An asset that the names do not name has the key "".
Pairs = dict[str, tuple[int, int]]

_BID_OR_ASK = re.compile(
    r"(?<![a-z])(?:bid|ask|offer)(?![a-z])|(?:Bid|Ask|Offer)(?![a-z])|(?<![A-Z])(?:BID|ASK|OFFER)(?![A-Z])"
)
_FILLER = re.compile(r"(?i)(?<![a-z])(price|px|best|top)(?![a-z])|(?<=[a-z])(Price|Px)$")
_NOT_A_PRICE = re.compile(r"(?i)(?<![a-z])(size|sz|qty|quantity|amount|count|ct|exchange)(?![a-z])")
_EDGES = " \t_.,:/*-()[]<>'\""
_WIDEST_SPREAD = 1.05  # ask over bid; two tickers called ASK.L and BID.L are seldom this close
_LEVEL_DIGITS = 2  # an order book has under 100 levels; longer numbers are symbols


def _is_bid_and_whose(name: str) -> tuple[bool, str] | None:
    """Whether a name is that of a bid or an ask price, and whose."""
    found = list(_BID_OR_ASK.finditer(name))
    if not found:
        return None
    match = min(found, key=lambda one: one[0].isupper())  # in "BID_ask", BID is the ticker
    rest = f"{name[: match.start()]} {name[match.end() :]}"
    rest = _FILLER.sub(" ", rest).strip(_EDGES)
    word = meaning(rest)
    if _NOT_A_PRICE.search(rest) or word.time or word.field not in (None, "quote", *CLOSES):
        return None
    return match[0].lower() == "bid", word.owner if word.field in CLOSES else rest


def is_bid_or_ask(name: str) -> bool:
    """Whether a name is that of a bid or an ask price."""
    return _is_bid_and_whose(name) is not None


def _behave_as_quotes(frame: pd.DataFrame, pair: tuple[int, int]) -> bool:
    bids, asks = (
        pd.to_numeric(frame.iloc[:SAMPLE_ROWS, c], errors="coerce").dropna() for c in pair
    )
    return bool(len(bids) and len(asks) and 1 <= asks.mean() / bids.mean() < _WIDEST_SPREAD)


def find_pairs(frame: pd.DataFrame, names: list[str], candidates: Sequence[int]) -> Pairs:
    """The pairs that the names show, of assets that have no close."""
    quotes: dict[str, dict[bool, int]] = {}
    for column in candidates:
        if found := _is_bid_and_whose(names[column]):
            quotes.setdefault(found[1], {}).setdefault(found[0], column)
    pairs = {owner: (both[True], both[False]) for owner, both in quotes.items() if len(both) == 2}
    if not pairs:
        return {}
    if all(
        owner.isdigit() and len(owner) <= _LEVEL_DIGITS for owner in pairs
    ):  # symbols, or a book's levels
        levels = sorted(pairs, key=int)
        bids, asks = (
            sample_of(frame, slice(SAMPLE_ROWS), [pairs[n][i] for n in levels]) for i in (0, 1)
        )
        crossed = (np.diff(bids, axis=0) > 0) | (np.diff(asks, axis=0) < 0)
        if crossed.sum() <= BAD_TICKS * crossed.size:
            pairs = {"": pairs[levels[0]]}
    with_a_close = {
        meaning(names[column]).owner
        for column in candidates
        if meaning(names[column]).field in CLOSES and not _BID_OR_ASK.search(names[column])
    }
    return {
        owner: pair
        for owner, pair in pairs.items()
        if owner not in with_a_close
        and not (owner == "" and len(with_a_close) == 1)
        # BID.L and ASK.L may be tickers.
        and (not (owner and names[pair[0]].isupper()) or _behave_as_quotes(frame, pair))
    }


def _columns_by_owner(frame: pd.DataFrame, names: list[str], key: Any) -> dict[str, int]:
    """The column that `key` names; or those of which it is a level or a word, by the rest."""
    column = position_of(key, {name: i for i, name in enumerate(names)})
    if column is not None:
        return {"": column}
    if frame.columns.nlevels > 1:
        found = by_other_levels(frame, key)
    else:
        word = re.compile(rf"^{re.escape(str(key))}[\W_]|[\W_]{re.escape(str(key))}$")
        found = {word.sub("", name): c for c, name in enumerate(names) if word.search(name)}
        found = {owner: c for owner, c in found.items() if not _NOT_A_PRICE.search(owner)}
    if not found:
        raise ValueError(
            f"bid_ask names {key!r}, which is not a column of X. Choose from {listed(names)}."
        )
    return found


def named_pairs(frame: pd.DataFrame, names: list[str], bid_ask: Any) -> Pairs:
    """The pairs that the user named."""
    pairs: Pairs = {}
    for asset, keys in bid_ask.items() if isinstance(bid_ask, dict) else [(None, bid_ask)]:
        bids, asks = (_columns_by_owner(frame, names, key) for key in keys)
        owners = list(bids) if asset is None or "" in bids else [name_of(asset)]
        if lacking := [owner for owner in owners if owner not in bids or owner not in asks]:
            raise ValueError(
                f"bid_ask finds no {keys[0]!r} and {keys[1]!r} for {listed(lacking)}. "
                f"Name a bid and an ask among {listed(names)}."
            )
        pairs |= {o if asset is None else name_of(asset): (bids[o], asks[o]) for o in owners}
    return pairs


def is_beside(name: str, pairs: Pairs) -> bool:
    """Whether a column is named as another fact about one of these assets."""
    words = set(re.split(r"[\s_]+", name))
    fact = meaning(name).field is not None and not name.isupper()
    return fact or bool(_BID_OR_ASK.search(name)) or not words.isdisjoint(pairs)
