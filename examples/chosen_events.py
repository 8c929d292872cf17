"""
Train only on chosen events
===========================

Keep all rows in X, as the labels and the features need the prices between the events. ``trade_at``
lets the model trade only at events, and ``sample_weight`` hides the other rows from it.
Here an event is a day whose move is large for its time, which is known on that day.
"""

import matplotlib.pyplot as plt
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler, TrailingReturns
from skoptlabel.datasets import load_currency_prices

prices = load_currency_prices()[["USD"]]
moves = prices["USD"].pct_change()
is_event = moves.abs() > 1.5 * moves.rolling(60).std()
past, held_out = prices[:"2021"], prices["2022":]

labeler = OptimalTradeLabeler(epsilon=0.0005, trade_at=prices.index[is_event])
steps = make_pipeline(TrailingReturns(), StandardScaler(), LogisticRegression())
model = OptimalTradeClassifier(steps, labeler, target="advantage", margin="auto")
model.fit(past, sample_weight=is_event[past.index])

track = labeler.replay(held_out, model.predict(held_out, history=past))
print(f"Trained on {is_event[past.index].sum()} events in {len(past)} rows.\n{track}")
track.plot()
plt.show()
