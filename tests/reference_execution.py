"""The plain model of `reference`, for the market that people really trade."""

import itertools
import math

from tests.reference import Market, trade_rows


class ExecutedMarket(Market):
    """The same with delays, breaks, spreads and columns of costs. It has brute force only.

    The index holds numbers. `own` lists the rows that the one asset has in a long table.
    """

    def __init__(self, X, own=None, **p):
        self.pairs, self.delay = p.get("bid_ask") or {}, p.get("delay", 0)
        self.index, self.values = X.index, X.to_dict("list")
        plain = X[[name for name in X if "_" not in name and name != "cost"]].copy()
        for name, (bid, ask) in self.pairs.items():
            plain[name] = ((X[bid] + X[ask]) / 2).where(X[bid] <= X[ask])
        super().__init__(plain[sorted(plain)], **p)
        self.column = {name: p.get("fx", {}).get(name, name) for name in self.names[1:]}
        times, gap = X.index.tolist(), p.get("max_gap") or math.inf
        rows = list(range(len(X))) if own is None else own
        self.stretches = [rows[:1]]
        for before, row in itertools.pairwise(rows):
            if times[row] - times[before] > gap:
                self.stretches.append([])
            self.stretches[-1].append(row)
        self.breaks = {stretch[-1] for stretch in self.stretches[:-1]}
        if any(b - a > gap for a, b in itertools.pairwise(times[rows[-1] :])):
            self.breaks.add(rows[-1])
        #: The row of the order that is filled at each row, a break's exit and the end aside.
        self.order_of = {
            fill: order
            for stretch in self.stretches
            for order, fill in zip(stretch, stretch[self.delay :], strict=False)
            if fill not in self.breaks and fill < len(X) - 1
        }

    def known(self, values, t, forced):
        """The value at t; for a forced exit, the last that was known."""
        return (
            next((v for v in values[t::-1] if not math.isnan(v)), math.nan) if forced else values[t]
        )

    def quote(self, name, side, t, forced):
        """Side 0 is the bid and side 1 the ask."""
        values = self.quotes[name]
        if self.column.get(name) in self.pairs:
            sides = self.values[self.pairs[self.column[name]][side]]
            values = [one if mid > 0 else math.nan for one, mid in zip(sides, values, strict=True)]
        return self.known(values, t, forced)

    def leg(self, leg, key, t, forced):
        epsilon, beta = self.costs(leg, key)
        if isinstance(epsilon, str):
            column = self.values[epsilon]
            epsilon = self.known(column, t, forced)
            if forced and math.isnan(epsilon):
                epsilon = max(0 if math.isnan(cost) else cost for cost in column)
        return epsilon, beta

    def trade(self, position, to, t, forced=False):
        code, shares, cash = position
        if self.is_asset(code):
            name = self.names[abs(code)]
            epsilon, beta = self.leg("sell", name, t, forced)
            cash += shares * self.quote(name, 0, t, forced) * (1 - epsilon) - beta
        source, target = self.currency(code), self.currency(to)
        if source != target and cash > 0:
            epsilon, beta = self.leg("fx", (source, target), t, forced)
            rate = self.quote(target, 0, t, forced) / self.quote(source, 1, t, forced)
            cash = cash * rate * (1 - epsilon) - beta
        if not cash > 0:
            return None
        if not self.is_asset(to):
            return to, 0, cash
        name = self.names[abs(to)]
        epsilon, beta = self.leg("buy", name, t, forced)
        price = self.quote(name, 1, t, forced) * (1 + epsilon)
        shares = (cash - beta) / price
        if self.p.get("whole_shares") and shares > 0:
            shares = math.floor(shares)
            return (to, shares, cash - beta - shares * price) if shares else None
        return (to, shares, 0.0) if shares > 0 else None

    def wealth(self, labels, position=None, start=0):
        position, wealth = position or self.start, []
        for t in range(start, self.n_rows - 1):
            wealth.append(self.value(position, t))
            to = (
                0
                if t in self.breaks
                else labels[self.order_of[t]]
                if t in self.order_of
                else position[0]
            )
            if to != position[0]:
                position = self.trade(position, to, t, forced=t in self.breaks)
            position = position and self.hold(position, t)
            if position is None:
                return None
        return [*wealth, self.value(position, self.n_rows - 1)]

    def completed(self, orders):
        """Labels for all rows, from those of the rows whose order can be filled."""
        labels = []
        for row in range(self.n_rows):
            stretch = next((s for s in self.stretches if row in s), None)
            if row in orders:
                labels.append(orders[row])
            elif stretch and stretch[-1] in self.breaks:
                labels.append(0)
            else:
                labels.append(labels[-1] if labels else 0)
        return labels

    def obeys(self, labels, earlier):
        p, orders = self.p, set(self.order_of.values())
        trades = trade_rows(labels)
        chosen = [t for t in trades if t in orders]
        allowed = (
            set(trade_rows(earlier[0])) if earlier and p.get("synchronous") else self.open_rows
        )
        where = p.get("diversify_at", "always")
        diverse = (
            {"always": self.index, "start": self.index[:1]}[where]
            if isinstance(where, str)
            else where
        )
        for stretch in self.stretches:
            own = [t for t in chosen if t in stretch]
            if any(b - a < p.get("D", 1) for a, b in itertools.pairwise(own)):
                return False
            free = [t for t in stretch if t in orders]
            if earlier and p.get("synchronous"):
                free = [t for t in free if any(earlier[0][u] for u in stretch if u <= t)]
            if free and stretch[-1] not in self.breaks:
                free = stretch[stretch.index(free[0]) :]
            for t in free:
                if self.index[t] in diverse and any(abs(labels[t]) == abs(e[t]) for e in earlier):
                    return False
        return (p.get("K") is None or len(trades) <= p["K"]) and allowed.issuperset(chosen)

    def all_paths(self, earlier=()):
        rows = sorted(self.order_of.values())
        for codes in itertools.product(self.codes, repeat=len(rows)):
            labels = self.completed(dict(zip(rows, codes, strict=True)))
            if self.obeys(labels, earlier) and (wealth := self.wealth(labels)):
                yield wealth[-1], labels
