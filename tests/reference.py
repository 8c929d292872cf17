"""The trading model in plain Python, sharing nothing with the package.

`brute_force` tries every label sequence. `best_wealth` is the paper's graph search: a state per
holding, trade count and wait, and a transition between every two holdings.
"""

import itertools
import math


class Market:
    """Takes the labeler's parameters. A position is (code, shares, cash)."""

    def __init__(self, X, **p):
        self.p = p
        self.n_rows = len(X)
        fx = p.get("fx") or {}
        self.currencies = [p.get("base_currency", "cash"), *fx]
        self.assets = [name for name in X.columns if name not in fx.values()]
        self.names = self.currencies + self.assets
        self.quotes = {name: X[fx.get(name, name)].tolist() for name in self.names[1:]}
        self.quotes[self.names[0]] = [1.0] * len(X)
        self.last = {
            name: list(itertools.accumulate(quotes, lambda old, new: new if new > 0 else old))
            for name, quotes in self.quotes.items()
        }
        self.codes = list(range(len(self.names)))
        if p.get("allow_short"):
            self.codes += [-code for code in self.codes if self.is_asset(code)]
        self.start = (0, 0, p.get("initial_cash", 100_000.0) / p.get("Q", 1))
        self.open_rows = {
            t for t in range(len(X)) if p.get("trade_at") is None or X.index[t] in p["trade_at"]
        }

    def is_asset(self, code):
        return abs(code) >= len(self.currencies)

    def currency(self, code):
        name = self.names[abs(code)]
        if not self.is_asset(code):
            return name
        return (self.p.get("currencies") or {}).get(name, self.currencies[0])

    def costs(self, leg, key):
        values = self.p.get("epsilon", 0.001), self.p.get("beta", 0.0)
        values = [getattr(value, leg, value) for value in values]
        return [value[key] if isinstance(value, dict) else value for value in values]

    def trade(self, position, to, t):
        """The position after trading into `to` at row t, or None."""
        code, shares, cash = position
        if self.is_asset(code):
            name = self.names[abs(code)]
            epsilon, beta = self.costs("sell", name)
            cash += shares * self.quotes[name][t] * (1 - epsilon) - beta
        if not cash > 0:
            return None
        source, target = self.currency(code), self.currency(to)
        if source != target:
            epsilon, beta = self.costs("fx", (source, target))
            cash = cash * self.quotes[target][t] / self.quotes[source][t] * (1 - epsilon) - beta
        if not cash > 0:
            return None
        if not self.is_asset(to):
            return to, 0, cash
        name = self.names[abs(to)]
        epsilon, beta = self.costs("buy", name)
        price = self.quotes[name][t] * (1 + epsilon)
        shares = (cash - beta) / price
        if self.p.get("whole_shares") and shares > 0:
            shares = math.floor(shares)
            return (to, shares, cash - beta - shares * price) if shares else None
        return (to, shares, 0.0) if shares > 0 else None

    def hold(self, position, t):
        """The position at row t + 1, or None if it is wiped out."""
        code, shares, cash = position
        if not self.is_asset(code):
            return position
        carry = self.p.get("carry", 0.0)
        if isinstance(carry, dict):
            carry = carry.get("long" if code > 0 else "short", 0.0)
        if code < 0:
            before, after = self.last[self.names[-code]][t : t + 2]
            value = shares * before * (1 - (after / before - 1))
            shares = value / after
        return (code, shares * (1 - carry), cash) if shares > 0 else None

    def value(self, position, t):
        code, shares, cash = position
        if self.is_asset(code):
            cash += shares * self.last[self.names[abs(code)]][t]
        return cash / self.last[self.currency(code)][t]

    def wealth(self, labels):
        """The wealth at each row, or None if a trade is not available."""
        position, wealth = self.start, []
        for t in range(self.n_rows - 1):
            wealth.append(self.value(position, t))
            if labels[t] != position[0]:
                position = self.trade(position, labels[t], t) if t in self.open_rows else None
            position = position and self.hold(position, t)
            if position is None:
                return None
        return [*wealth, self.value(position, self.n_rows - 1)]

    def rules(self, earlier):
        """The rows where the next trajectory may trade, and the holdings barred at each row."""
        where, rows = self.p.get("diversify_at", "always"), range(self.n_rows)
        diverse = {"always": rows, "start": [0]}[where] if isinstance(where, str) else where
        open_rows = self.open_rows
        if earlier and self.p.get("synchronous"):
            open_rows = set(trade_rows(earlier[0]))
            diverse = [t for t in diverse if t >= min(open_rows, default=self.n_rows)]
        barred = [set() for _ in rows]
        for t in diverse:
            barred[min(t, self.n_rows - 2)] |= {abs(labels[t]) for labels in earlier}
        return open_rows, barred

    def obeys(self, labels, rules):
        open_rows, barred = rules
        if any(abs(code) in taken for code, taken in zip(labels, barred, strict=False)):
            return False
        trades = trade_rows(labels)
        cap = self.p.get("K")
        return (
            (cap is None or len(trades) <= cap)
            and all(b - a >= self.p.get("D", 1) for a, b in itertools.pairwise(trades))
            and open_rows.issuperset(trades)
        )

    def all_paths(self, earlier=()):
        """(final wealth, labels) of every sequence that can be followed."""
        rules = self.rules(earlier)
        for labels in itertools.product(self.codes, repeat=self.n_rows - 1):
            if self.obeys(labels, rules) and (wealth := self.wealth(labels)):
                yield wealth[-1], labels

    def brute_force(self, earlier=()):
        return max((wealth for wealth, _ in self.all_paths(earlier)), default=None)

    def search(self, earlier=()):
        """(final wealth, labels) of the best path, or (None, None)."""
        open_rows, barred = self.rules(earlier)
        cap, min_wait = self.p.get("K"), self.p.get("D", 1)
        states = {(0, 0, 0): (self.start, ())}  # (code, trades, rows left to wait)
        for t in range(self.n_rows - 1):
            reached = {}
            for (code, trades, wait), (position, path) in states.items():
                moves = [(position, trades, max(wait - 1, 0))]
                if not wait and t in open_rows and (cap is None or trades < cap):
                    moves += [
                        (self.trade(position, to, t), trades + (cap is not None), min_wait - 1)
                        for to in self.codes
                        if to != code
                    ]
                for new, *counts in moves:
                    new = new and abs(new[0]) not in barred[t] and self.hold(new, t)
                    if new:
                        key = (new[0], *counts)
                        if key not in reached or new > reached[key][0]:
                            reached[key] = new, (path, new[0])
            states = reached
        if not states:
            return None, None
        position, path = max(states.values(), key=lambda s: self.value(s[0], self.n_rows - 1))
        labels = [position[0]]
        while path:
            path, code = path
            labels.append(code)
        return self.value(position, self.n_rows - 1), labels[::-1]

    def best_wealth(self, earlier=()):
        return self.search(earlier)[0]


def trade_rows(labels):
    return [t for t, (old, new) in enumerate(itertools.pairwise([0, *labels])) if old != new]
