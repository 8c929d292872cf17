"""Tell the prices from the other columns by their names."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, name_of, position_of, spelt_as
from skoptlabel.tables.columns import by_other_levels, unclear, unknown_price_column
from skoptlabel.tables.infer.moves import BAD_TICKS, SAMPLE_ROWS, sample_of
from skoptlabel.tables.names import CLOSES, SDMX_VALUE, is_adjustment_factor, is_sdmx, meaning

#: Each asset's name, and the position of its price column.
Choice = dict[str, int]

_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
_LONGEST_TICKER = 4  # letters; a longer word in capitals, such as CLOSE, is a field
_ENDS_IN_PRICE = re.compile(r"(?i)(.+?)[\W_]+price$")


def _close_of(fields: dict[str, int], has_quotes: Callable[[int], bool]) -> int | None:
    closes = [fields[field] for field in CLOSES if field in fields]
    if len(closes) > 1:  # some downloads leave the adjusted close empty
        closes = [column for column in closes if has_quotes(column)] or closes
    return closes[0] if closes else None


def _by_owner(names: list[str], candidates: Sequence[int]) -> dict[str, dict[str, int]]:
    """Return the columns named as fields of a bar, by ticker ("" where the name has none) and
    field.
    """
    words = {column: meaning(names[column]) for column in candidates}
    owners: dict[str, dict[str, int]] = {}
    for column, word in words.items():
        if word.field is not None:
            fields = owners.setdefault(word.owner, {})
            if word.field in CLOSES and word.field in fields:
                both = listed([names[fields[word.field]], names[column]])
                raise unclear(f"{both} could each be the closing price.", names)
            fields[word.field] = column
    keys = {word.key: column for column, word in words.items() if len(word.key) == 1}
    # O, H, L, C and V are all tickers too, so capitals count only as these four or five alone.
    alone = len(candidates) == len(_LETTERS.keys() & keys)
    if keys.keys() >= set("ohlc") and (alone or names[keys["c"]].islower()):
        owners[""] = {field: keys[letter] for letter, field in _LETTERS.items() if letter in keys}
    return owners


def _doubt(owners: dict[str, dict[str, int]], names: list[str]) -> str | None:
    """Say why something named as part of a bar should not be traded as an asset, where no bar was
    found.
    """
    for owner, fields in owners.items():
        suspects = [fields[field] for field in ("volume", "quote", "other") if field in fields]
        if "high" in fields and "low" in fields:
            suspects.append(fields["high"])
        if suspects and not (owner.isupper() and names[suspects[0]].isupper()):  # "ASK.L"
            return f"Column {names[suspects[0]]!r} does not look like an asset."
    closes = [column for field, column in owners.get("", {}).items() if field in CLOSES[:2]]
    return (
        f"The columns beside {names[closes[0]]!r} may be assets, or features of it."
        if closes
        else None
    )


def _prices_beside_volumes(names: list[str], candidates: list[int]) -> Choice:
    """Return the columns such as "Gold_Price", if all others are their volumes, such as
    "Gold_Vol.".
    """
    owners = {c: found[1] for c in candidates if (found := _ENDS_IN_PRICE.match(names[c]))}
    others = [meaning(names[column]) for column in candidates if column not in owners]
    if others and all(word.field == "volume" and word.owner in owners.values() for word in others):
        return {names[column]: column for column in owners}
    return {}


def _choose_flat(
    names: list[str], candidates: list[int], has_quotes: Callable[[int], bool]
) -> tuple[Choice, bool]:
    if is_sdmx(names) and (observed := names.index(SDMX_VALUE)) in candidates:
        return {SDMX_VALUE: observed}, True
    owners = _by_owner(names, candidates)
    closes = {owner: _close_of(fields, has_quotes) for owner, fields in owners.items()}
    bars = [owner for owner in owners if len(owners[owner]) > 1 and closes[owner] is not None]
    strays = [column for column in candidates if meaning(names[column]).field is None]
    if (close := closes.get("")) is not None:
        # PX and LOW among other tickers are no bar.
        ticker = strays and names[close].isupper() and len(names[close]) <= _LONGEST_TICKER
        if ticker and not {"high", "low"} <= owners[""].keys():
            bars = [owner for owner in bars if owner]
        with_volume = not strays and any("volume" in fields for fields in owners.values())
        if "" in bars or len(candidates) == 1 or with_volume:
            return {names[close]: close}, True
    if bars:
        if len(bars) == 1 and "open" in owners[bars[0]]:
            strays = []  # one asset's bars, with its features
        strays = [column for column in strays if not is_adjustment_factor(names[column])]
        if strays or {"bid", "ask"} & {owner.lower() for owner in bars}:
            raise unclear("It is not clear which columns beside the bars are assets.", names)
        return {owner or names[c]: c for owner, c in closes.items() if c is not None}, True
    if choice := _prices_beside_volumes(names, candidates):
        return choice, True
    if reason := _doubt(owners, names):
        raise unclear(reason, names)
    return {names[column]: column for column in candidates}, False


def _field_level(columns: pd.Index, candidates: list[int]) -> int | None:
    """Return which of two levels holds Open, Close and so on.

    A ticker may be called OPEN or LOW.
    """

    def score(level: int) -> tuple[bool, bool, float]:
        values = {str(columns[column][level]) for column in candidates}
        fields = [meaning(value).field for value in values]
        named = meaning(str(columns.names[level])).key in ("price", "field", "attributes")
        has_close = any(field in CLOSES for field in fields)
        return has_close, named, sum(field is not None for field in fields) / len(fields)

    if columns.nlevels != 2 or not candidates or score(0) == score(1):
        return None
    level = max((0, 1), key=score)
    return level if score(level)[0] else None


def _choose_by_ticker(
    columns: pd.MultiIndex, level: int, candidates: list[int], has_quotes: Callable[[int], bool]
) -> Choice:
    tickers: dict[str, dict[str, int]] = {}
    for column in candidates:
        word, ticker = meaning(str(columns[column][level])), str(columns[column][1 - level])
        if word.field is not None and not word.owner:
            tickers.setdefault(ticker, {})[word.field] = column
    closes = {ticker: _close_of(fields, has_quotes) for ticker, fields in tickers.items()}
    return {ticker: column for ticker, column in closes.items() if column is not None}


def two_level_aliases(frame: pd.DataFrame, candidates: list[int]) -> Choice:
    """Return each ticker's closing price, where the columns are (field, ticker) or
    (ticker, field).
    """
    level = _field_level(frame.columns, candidates)
    if level is None:
        return {}
    return _choose_by_ticker(frame.columns, level, candidates, _quote_test(frame))


def _quote_test(frame: pd.DataFrame) -> Callable[[int], bool]:
    return lambda column: bool(frame.iloc[:, column].notna().any())


def choose(frame: pd.DataFrame, names: list[str], candidates: list[int]) -> tuple[Choice, bool]:
    """Return the assets among the `candidates`, and whether their names showed them to
    be closes.
    """
    if frame.columns.nlevels > 1 and len(candidates) > 1:
        raise unclear("X has several levels of columns, and none of them names a close.", names)
    return _choose_flat(names, candidates, _quote_test(frame))


def _flat_tickers(frame: pd.DataFrame, names: list[str]) -> Choice:
    """Return each ticker's close, among names such as AAPL_close."""
    owners = _by_owner(names, [c for c, name in enumerate(names) if meaning(name).owner])
    closes = {owner: _close_of(fields, _quote_test(frame)) for owner, fields in owners.items()}
    return {owner: column for owner, column in closes.items() if column is not None}


def pick(frame: pd.DataFrame, names: list[str], wanted: list[Any], tickers: Choice) -> Choice:
    """Return the columns that the user named: in full, by ticker, or by one level of two."""
    positions = {name: column for column, name in enumerate(names)}
    choice: Choice = {}
    for key in wanted:
        if (ticker := spelt_as(key, tickers)) in tickers:
            found = {ticker: tickers[ticker]}
        elif (column := position_of(key, positions)) is not None:
            found = {names[column]: column}
        else:
            found = by_other_levels(frame, key)
        if not found and (column := _flat_tickers(frame, names).get(name_of(key))) is not None:
            found = {name_of(key): column}
        if not found:
            raise unknown_price_column(key, tickers or names)
        if repeated := choice.keys() & found:
            raise ValueError(f"price_columns picks {listed(repeated)} twice. Pick each asset once.")
        choice |= found
    return choice


# Which columns are bids and asks.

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
    """Return whether a name is that of a bid or an ask price, and whose."""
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
    """Return whether a name is that of a bid or an ask price."""
    return _is_bid_and_whose(name) is not None


def _behave_as_quotes(frame: pd.DataFrame, pair: tuple[int, int]) -> bool:
    bids, asks = (
        pd.to_numeric(frame.iloc[:SAMPLE_ROWS, c], errors="coerce").dropna() for c in pair
    )
    return bool(len(bids) and len(asks) and 1 <= asks.mean() / bids.mean() < _WIDEST_SPREAD)


def find_pairs(frame: pd.DataFrame, names: list[str], candidates: Sequence[int]) -> Pairs:
    """Return the pairs that the names show, of assets that have no close."""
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
    """Return the column that `key` names; or those of which it is a level or a word, by
    the rest.
    """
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
    """Return the pairs that the user named."""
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
    """Return whether a column is named as another fact about one of these assets."""
    words = set(re.split(r"[\s_]+", name))
    fact = meaning(name).field is not None and not name.isupper()
    return fact or bool(_BID_OR_ASK.search(name)) or not words.isdisjoint(pairs)
