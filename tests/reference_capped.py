"""`max_positions` again, plainly: its objective, brute force, a linear programme, the account."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class PotMarket:
    """Of wide prices with numbers for times. All arrays are (rows of the fills, assets)."""

    def __init__(
        self, mids, bids, asks, cap, *, shorts, carry, delay, max_gap, trade_at, members=None
    ):
        self.n_rows, self.n_assets = mids.shape
        self.sides = (1, -1) if shorts else (1,)
        self.caps = (
            {1: cap.get("long", 0), -1: cap.get("short", 0)}
            if isinstance(cap, dict)
            else {1: cap, -1: cap}
        )
        self.total = sum(cap.values()) if isinstance(cap, dict) else cap
        self.carry, times = carry, mids.index.to_numpy()
        self.breaks = set(np.flatnonzero(np.diff(times) > (max_gap or np.inf)).tolist())
        self.order_of, start = {}, 0  # by the row of each fill that is a choice
        for row in range(self.n_rows - 1):
            if row in self.breaks:
                start = row + 1
            elif row - delay >= start:
                self.order_of[row] = row - delay
        self.open = {
            t for t, at in self.order_of.items() if trade_at is None or times[at] in trade_at
        }
        self.outside = np.zeros(mids.shape, bool)  # by the row of the fill
        for row, order in self.order_of.items() if members is not None else ():
            self.outside[row] = ~np.asarray(members)[order]
        self.ends = [np.flatnonzero(column > 0).max(initial=0) for column in mids.to_numpy().T]
        self.prices, self.bids, self.asks = mids.ffill().to_numpy(), np.array(bids), np.array(asks)
        self.moves = np.nan_to_num(self.prices[1:] / self.prices[:-1], nan=1)

    def growth(self, row, asset, side):
        factor = self.moves[row, asset] if side > 0 else 2 - self.moves[row, asset]
        return np.log(factor * (1 - self.carry)) if factor > 0 else -np.inf

    def leg(self, row, asset, buying):
        """Its log factor; -inf where it is not offered."""
        price = self.prices[row, asset]
        factor = price / self.asks[row, asset] if buying else self.bids[row, asset] / price
        allowed = row in self.open or (
            not buying and (row in self.breaks or self.outside[row, asset])
        )
        return np.log(factor) if allowed and factor > 0 else -np.inf

    def may_hold(self, row, asset):
        return row not in self.breaks and row < self.ends[asset] and not self.outside[row, asset]

    def step(self, row, before, after):
        if not self.fits(after):
            return -np.inf
        total = 0.0
        for asset, (old, new) in enumerate(zip(before, after, strict=True)):
            total += self.leg(row, asset, False) if old and old != new else 0
            total += self.leg(row, asset, True) if new and old != new else 0
            if new:
                total += self.growth(row, asset, new) if self.may_hold(row, asset) else -np.inf
        return total

    def fits(self, held):
        counts = {side: list(held).count(side) for side in (1, -1)}
        return sum(counts.values()) <= self.total and all(counts[s] <= self.caps[s] for s in counts)

    def fills(self, labels):
        fills = np.zeros((self.n_rows - 1, self.n_assets), int)
        for row, order in self.order_of.items():
            fills[row] = labels[order] * ~self.outside[row]
        return fills

    def value(self, labels):
        held = [(0,) * self.n_assets, *self.fills(labels)]
        return sum(self.step(row, *pair) for row, pair in enumerate(itertools.pairwise(held)))

    def brute_force(self):
        """Over every combination of holdings at every row."""
        states = list(filter(self.fits, itertools.product((0, *self.sides), repeat=self.n_assets)))
        best = {states[0]: 0.0}
        for row in range(self.n_rows - 1):
            best = {
                new: max(v + self.step(row, old, new) for old, v in best.items()) for new in states
            }
        return max(best.values())

    def linear_programme(self):
        """Held, bought and sold, by row, side and asset. With shorts they are whole numbers."""
        shape = (self.n_rows - 1, len(self.sides), self.n_assets)
        gains, n = np.empty((3, *shape)), np.prod(shape)
        for row, side, asset in np.ndindex(shape):
            growth = (
                self.growth(row, asset, self.sides[side]) if self.may_hold(row, asset) else -np.inf
            )
            gains[:, row, side, asset] = (
                growth,
                self.leg(row, asset, True),
                self.leg(row, asset, False),
            )
        one, rows = sparse.eye(n), sparse.eye(shape[0])
        changes = sparse.hstack([one - sparse.eye(n, k=-shape[1] * shape[2]), -one, one])
        constraints = [LinearConstraint(changes, 0, 0)]
        for sums, most in (
            (np.ones((1, shape[1] * shape[2])), self.total),
            (
                np.kron(np.eye(shape[1]), np.ones(shape[2])),
                np.tile([self.caps[s] for s in self.sides], shape[0]),
            ),
            (np.tile(np.eye(shape[2]), shape[1]), 1),
        ):
            held = sparse.kron(rows, sums, format="csr")
            constraints.append(LinearConstraint(sparse.hstack([held, 0 * held, 0 * held]), 0, most))
        allowed = np.isfinite(gains.ravel())
        found = milp(
            -1e3 * np.where(allowed, gains.ravel(), 0),
            constraints=constraints,
            bounds=Bounds(0, allowed),
            integrality=len(self.sides) - 1,
            options={"mip_rel_gap": 0},
        )
        return -found.fun / 1e3

    def wealth(self, labels, cash, fee):
        """As a broker keeps it: signed shares, and a deposit for each short."""
        fills, shares, deposits, keeps, wealth = self.fills(labels), {}, {}, {}, []
        for row in range(self.n_rows):
            prices = self.prices[row]
            for asset, n in shares.items():
                deposits[asset] += self.carry * min(n, 0) * prices[asset]
                shares[asset] = n * (1 - self.carry) if n > 0 else n
                if self.bids[row, asset] > 0:
                    keeps[asset] = self.bids[row, asset] / prices[asset]
            wealth.append(cash + sum(deposits[a] + n * prices[a] for a, n in shares.items()))
            if wealth[-1] <= 0 or row == self.n_rows - 1:
                return [*np.maximum(wealth, 0), *np.zeros(self.n_rows - 1 - row)]
            for asset, n in sorted(shares.items()):
                asked = fills[row, asset] != np.sign(n) and self.leg(row, asset, False) > -np.inf
                if asked or row > self.ends[asset]:
                    paid = abs(n) * prices[asset] * (1 - keeps[asset]) + fee
                    cash += deposits[asset] + shares.pop(asset) * prices[asset] - paid
                    cash = cash if -1 in self.sides else max(cash, 0)
            for asset, side in enumerate(fills[row]):
                if side and asset not in shares and self.fits([*np.sign([*shares.values()]), side]):
                    stake = cash / (self.total - len(shares))
                    if (value := (stake - fee) * np.exp(self.leg(row, asset, True))) > 0:
                        shares[asset], cash = side * value / prices[asset], cash - stake
                        deposits[asset] = value - side * value
                        keeps[asset] = np.nan_to_num(self.bids[row, asset] / prices[asset], nan=1)
