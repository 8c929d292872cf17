"""The labeler's parameters, checked and put in the terms of the market and the engine."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from skoptlabel._utils import checks
from skoptlabel._utils.checks import name_of, warn_of_typos
from skoptlabel.engine.legs import QUOTE_RANGE
from skoptlabel.engine.problem import Limits
from skoptlabel.market import named_rows
from skoptlabel.market.fees import Fees, check_fees, cost_columns_of
from skoptlabel.market.gaps import find_holes
from skoptlabel.market.market import Market, Terms
from skoptlabel.market.schedule import check_max_gap
from skoptlabel.market.table import PriceTable

OUTPUTS = ("holding", "name", "position", "action", "advantage", "target")

_OFTEN_SWEPT = ("epsilon", "beta", "K", "D", "Q", "delay", "max_positions")
_OTHER_COSTS = " For costs by asset, use Fees; for costs by row, name their column in X."


@dataclass(frozen=True)
class Settings:
    """Parameters that are valid on their own; those that name columns or rows await a table."""

    terms: Terms
    price_columns: Any
    bid_ask: Any
    time_column: Any
    symbol_column: Any
    cost_columns: list[str]
    universe: str | None
    max_trades: int | None
    min_wait: int
    n_trajectories: int
    synchronous: bool
    diversify_at: str | Collection[Any]
    output: str
    n_jobs: int | None
    is_fold: bool = False  # see `fold_settings`

    def _with_rows(self, keep: Callable[[str, Collection[Any]], pd.Index]) -> "Settings":
        """Return these settings with `trade_at` and `diversify_at` cut down to what
        `keep` returns.
        """
        terms, diversify_at = self.terms, self.diversify_at
        if terms.trade_at is not None:
            terms = replace(terms, trade_at=keep("trade_at", terms.trade_at))
        if not isinstance(diversify_at, str):
            diversify_at = keep("diversify_at", diversify_at)
        return replace(self, terms=terms, diversify_at=diversify_at)

    def for_slice(self, table: PriceTable) -> "Settings":
        """Adapt the settings to a table after `fit`: named rows outside it are dropped, however far
        off.
        """
        return self._with_rows(partial(named_rows.within_slice, table.rows))

    def within(self, table: PriceTable) -> "Settings":
        """Adapt the settings to one fold of a history: rows and symbols outside it are dropped."""
        terms, rows = self.terms, table.rows
        settings = self._with_rows(
            lambda name, labels: named_rows.within_fold(rows, name, labels, find_holes(rows))
        )
        if not table.is_long:
            return settings
        assets, named = set(table.assets), set(map(table.asset_name, terms.currencies))
        warn_of_typos("currencies", named - assets, assets - named)
        return settings.for_assets(assets, table.asset_name)

    def for_assets(self, assets: Collection[str], asset_name: Callable[[Any], str]) -> "Settings":
        """Keep the costs and currencies of these assets alone, each under the asset's own name."""

        def kept(by_asset: Any) -> Any:
            if not isinstance(by_asset, dict):
                return by_asset
            by_name = {asset_name(key): value for key, value in by_asset.items()}
            return {name: value for name, value in by_name.items() if name in assets}

        terms = self.terms
        epsilon, beta = (Fees(kept(f.buy), kept(f.sell), f.fx) for f in (terms.epsilon, terms.beta))
        terms = replace(terms, epsilon=epsilon, beta=beta, currencies=kept(terms.currencies))
        return replace(self, terms=terms)

    @property
    def makes_targets(self) -> bool:
        """Whether the output is one to learn from, rather than a view of the labels."""
        return self.output in ("advantage", "target")

    @property
    def term_columns(self) -> list[str]:
        """The columns that hold costs or the universe, and so are no prices."""
        return self.cost_columns + ([] if self.universe is None else [self.universe])

    @property
    def named_assets(self) -> list[str]:
        """The assets that the costs and the currencies name."""
        epsilon, beta = self.terms.epsilon, self.terms.beta
        mappings = (epsilon.buy, epsilon.sell, beta.buy, beta.sell, self.terms.currencies)
        return [name_of(key) for one in mappings if isinstance(one, dict) for key in one]

    def _diverse_rows(self, market: Market) -> np.ndarray:
        """Return where the trajectories must differ, on the rows of the fills."""
        n_rows, schedule = len(market.table.rows.index), market.schedule
        if not isinstance(self.diversify_at, str):
            diverse = named_rows.mask(market.table.rows, "diversify_at", self.diversify_at)
        elif self.n_trajectories > 1:
            diverse = np.full(n_rows, self.diversify_at == "always")
            diverse[0] = True
        if self.n_trajectories == 1:
            return np.empty(0, bool)
        last_order = n_rows - 2 - schedule.delay
        at_the_end = last_order >= schedule.firsts[-1] and diverse[last_order + 1 :].any()
        diverse = schedule.to_fills(diverse).copy()
        diverse[-2:-1] |= at_the_end  # the last labels repeat that of the last order
        return diverse

    def check_trajectories(self, market: Market) -> None:
        """Refuse a Q above the number of holdings, as each trajectory needs one of its own."""
        if self.n_trajectories > len(market.holdings):
            raise ValueError(
                f"Q={self.n_trajectories} is above the number of holdings, which is "
                f"{len(market.holdings)} ({checks.listed(market.holdings)}). Lower Q or add assets."
            )

    def limits(self, market: Market) -> Limits:
        """Return the constraints on the labels of this market."""
        if self.terms.places:
            obstacles = {
                "K=None": self.max_trades is not None,
                "D=1": self.min_wait > 1,
                "beta=0": market.problem.has_fees,
            }
            remark = (
                " in labels, which solve and sweep need (D and beta work in a policy, in a "
                "classifier with target='advantage', and in transform with output='target')"
            )
            refuse_with_cap(obstacles, remark)
            if self.output == "advantage":
                raise ValueError(
                    "max_positions cannot be combined with output='advantage'. "
                    "Set output='target', or max_positions=None."
                )
        return self.target_limits(market)

    def target_limits(self, market: Market) -> Limits:
        """Return the constraints on its target, which also takes D and beta under
        `max_positions`.
        """
        if self.terms.places:
            refuse_with_cap({"K=None": self.max_trades is not None})
        self.check_trajectories(market)
        n_rows = len(market.table.rows.index)
        min_wait = min(self.min_wait, n_rows)
        return Limits(
            self.max_trades,
            min_wait,
            self.n_trajectories,
            self.synchronous,
            self._diverse_rows(market),
        )


def _check_rows(name: str, value: Any, words: tuple[str | None, ...]) -> Any:
    if (value is None or isinstance(value, str)) and value in words:
        return value
    if isinstance(value, str | bytes) or not isinstance(value, Collection):
        raise (ValueError if isinstance(value, str) else TypeError)(
            f"{name} must be {checks.listed(words)} or a collection of index labels, got {value!r}."
        )
    if isinstance(next(iter(value), None), bool | np.bool_):
        raise TypeError(f"{name} takes index labels, not a mask. Pass X.index[mask].")
    return value


def _check_mapping(name: str, value: Any, example: str) -> dict[Any, Any]:
    if value is not None and not checks.is_mapping(value):
        raise TypeError(f"{name} must be None or a mapping such as {example}, got {value!r}.")
    return {} if value is None else dict(value.items())


def _check_currencies(parameters: Mapping[str, Any]) -> tuple[str, dict[str, Any], dict[Any, str]]:
    base = parameters["base_currency"]
    fx = _check_mapping("fx", parameters["fx"], "{'USD': 'EURUSD'}")
    for name, currency in [("base_currency", base), *(("A currency in fx", key) for key in fx)]:
        if not isinstance(currency, str):
            raise TypeError(f"{name} must be a name such as 'EUR', got {currency!r}.")
    if base in fx:
        raise ValueError(f"fx gives a rate for base_currency {base!r}, which has none. Remove it.")
    return base, fx, _check_mapping("currencies", parameters["currencies"], "{'NDX': 'USD'}")


def _check_rate(name: str, rate: Any) -> float:
    is_negative = isinstance(rate, Real) and float(rate) < 0
    if is_negative or isinstance(rate, Collection):
        kind = repr(rate) if is_negative or isinstance(rate, str) else f"a {type(rate).__name__}"
        raise (ValueError if is_negative else TypeError)(
            f"{name} must be one fraction in [0, 1) that is paid at every row, got {kind}. For "
            "funding, swap or dividends that change by row or are received, make "
            "close * (1 - funding).cumprod() the price. A dividend is a negative rate."
        )
    return checks.check_fraction(name, rate)


def _check_carry(carry: Any) -> tuple[float, float]:
    """Return the carry of a long and of a short position."""
    is_by_side = checks.is_mapping(carry)
    unknown = set(carry.keys()) - {"long", "short"} if is_by_side else set()
    if not is_by_side or (unknown and not isinstance(carry, Mapping)):  # a Series by row
        return (_check_rate("carry", carry),) * 2
    if unknown:
        raise ValueError(f"carry takes the keys 'long' and 'short', got {checks.listed(unknown)}.")
    long, short = (_check_rate(f"carry[{s!r}]", carry.get(s, 0)) for s in ("long", "short"))
    return long, short


def _check_cost(name: str, value: Any) -> float | str:
    return value if isinstance(value, str) else checks.check_fraction(name, value)


def _check_places(cap: Any, per_asset: bool, allow_short: bool) -> tuple[int, int, int] | None:
    if cap is None:
        return None
    if not checks.is_mapping(cap):
        long = short = total = checks.check_count("max_positions", cap, 1)
    elif not len(cap) or set(cap.keys()) - {"long", "short"}:
        raise ValueError(
            f"max_positions takes the keys 'long' and 'short', got {checks.listed(cap.keys())}."
        )
    elif "short" in cap and not allow_short:
        raise ValueError("max_positions has a short side. Set allow_short=True, or leave it out.")
    else:
        long, short = (
            checks.check_count(f"max_positions[{side!r}]", cap[side], 1) if side in cap else 0
            for side in ("long", "short")
        )
        total = long + short
    if not per_asset:
        raise ValueError(
            "max_positions gives each asset a label of its own. Set per_asset=True as well."
        )
    return long, short if allow_short else total, total


def refuse_with_cap(obstacles: Mapping[str, Any], remark: str = "") -> None:
    """Refuse settings that `max_positions` does not allow.

    Each key of `obstacles` is a setting that is needed, and its value is true if the labeler lacks
    it.
    """
    if needed := [setting for setting, blocks in obstacles.items() if blocks]:
        names = " or ".join(setting.partition("=")[0] for setting in needed)
        raise ValueError(
            f"max_positions cannot be combined with {names}{remark}. "
            f"Set {' and '.join(needed)}, or max_positions=None."
        )


def _check_terms(parameters: Mapping[str, Any], n_trajectories: int) -> Terms:
    whole_shares, allow_short, per_asset = (
        checks.check_flag(name, parameters[name])
        for name in ("whole_shares", "allow_short", "per_asset")
    )
    cash = checks.check_number("initial_cash", parameters["initial_cash"])
    if not 1 / QUOTE_RANGE <= cash <= QUOTE_RANGE:
        raise ValueError(
            f"initial_cash must be a positive amount up to {QUOTE_RANGE:g}, got {cash:g}."
        )
    long_carry, short_carry = _check_carry(parameters["carry"])
    if whole_shares and (allow_short or long_carry or short_carry):
        raise ValueError(
            f"{'allow_short' if allow_short else 'carry'} changes a position by fractions of a "
            "share at every row, so it cannot be combined with whole_shares. "
            "Set whole_shares=False."
        )
    base_currency, fx, currencies = _check_currencies(parameters)
    places = _check_places(parameters["max_positions"], per_asset, allow_short)
    if places:
        refuse_with_cap(
            {"Q=1": n_trajectories > 1, "whole_shares=False": whole_shares, "fx=None": fx}
        )
    if per_asset and n_trajectories > 1:
        raise ValueError(
            f"per_asset=True labels each asset on its own and needs Q=1, got Q={n_trajectories}. "
            f"To hold the best few assets, set max_positions={n_trajectories} instead of Q."
        )
    return Terms(
        epsilon=check_fees("epsilon", parameters["epsilon"], _check_cost),
        beta=check_fees("beta", parameters["beta"], checks.check_amount),
        long_carry=long_carry,
        short_carry=short_carry,
        cash=cash / n_trajectories,
        whole_shares=whole_shares,
        allow_short=allow_short,
        per_asset=per_asset,
        base_currency=base_currency,
        fx=fx,
        currencies=currencies,
        trade_at=_check_rows("trade_at", parameters["trade_at"], (None,)),
        delay=checks.check_count("delay", parameters["delay"], 0),
        max_gap=check_max_gap(parameters["max_gap"]),
        places=places,
    )


def check_bid_ask(bid_ask: Any) -> Any:
    """Return `bid_ask` as None, as a tuple of two columns, or as a dict of asset to such a pair."""

    def check_pair(pair: Any) -> tuple[Any, Any]:
        if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[0] == pair[1]:
            raise TypeError(
                "bid_ask must name two columns, as ('bid', 'ask'), or map each asset to such a "
                f"pair; got {pair!r}."
            )
        return pair[0], pair[1]

    if checks.is_mapping(bid_ask):
        return {asset: check_pair(pair) for asset, pair in bid_ask.items()}
    return None if bid_ask is None else check_pair(bid_ask)


def check_key_column(name: str, value: Any) -> Any:
    """Return the value if it is None, or can name a column or an index level.

    The time may also be a list of names.
    """
    keys = value if isinstance(value, list) and name == "time_column" else [value]
    if not keys or not all(is_hashable(key) and not isinstance(key, bool) for key in keys):
        raise TypeError(
            f"{name} must be the name of a column or of an index level, got a "
            f"{type(value).__name__}. Put the values in X, and pass their name."
        )
    return value


def _check_universe(universe: Any, per_asset: bool) -> str | None:
    if universe is not None and not isinstance(universe, str):
        raise TypeError(
            f"universe must be the name of a column, got a {type(universe).__name__}. Put the "
            "true-or-false values in X, and pass their name."
        )
    if universe is not None and not per_asset:
        raise ValueError(
            "universe says when each asset may be held on its own. Set per_asset=True as well; "
            "to hold one asset at a time, add max_positions=1."
        )
    return universe


def check_n_jobs(n_jobs: Any) -> None:
    """Refuse an `n_jobs` that is neither None nor a whole number other than 0."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of jobs, or -1 for all, got {n_jobs!r}.")


def _refuse_several_values(parameters: Mapping[str, Any]) -> None:
    for name in _OFTEN_SWEPT:
        value = parameters[name]
        if isinstance(value, list | tuple | set | range | np.ndarray | pd.Index):
            raise TypeError(
                f"{name} must be a number, not several. To label with each of them, call "
                f"sweep(labeler, X, {{{name!r}: values}})."
                + (_OTHER_COSTS if name == "epsilon" else "")
            )


def check_settings(parameters: Mapping[str, Any]) -> Settings:
    """Check the result of a labeler's ``get_params``."""
    _refuse_several_values(parameters)
    cap, n_trajectories = parameters["K"], checks.check_count("Q", parameters["Q"], 1)
    checks.check_choice("output", parameters["output"], OUTPUTS)
    check_n_jobs(parameters["n_jobs"])
    terms = _check_terms(parameters, n_trajectories)
    return Settings(
        terms=terms,
        price_columns=parameters["price_columns"],
        bid_ask=check_bid_ask(parameters["bid_ask"]),
        time_column=check_key_column("time_column", parameters["time_column"]),
        symbol_column=check_key_column("symbol_column", parameters["symbol_column"]),
        cost_columns=cost_columns_of([terms.epsilon]),
        universe=_check_universe(parameters["universe"], terms.per_asset),
        max_trades=None if cap is None else checks.check_count("K", cap, 0),
        min_wait=checks.check_count("D", parameters["D"], 1),
        n_trajectories=n_trajectories,
        synchronous=checks.check_flag("synchronous", parameters["synchronous"]),
        diversify_at=_check_rows("diversify_at", parameters["diversify_at"], ("always", "start")),
        output=parameters["output"],
        n_jobs=parameters["n_jobs"],
    )


def fold_settings(parameters: Mapping[str, Any]) -> Settings:
    """Check a labeler's parameters for a table that may be only a part of a history.

    Models and scorers see such tables. A row or a symbol that the parameters name may then lie
    outside the table.
    """
    return replace(check_settings(parameters), is_fold=True)
