"""Models that make their own targets, and their features.

A model is `classifier.py` or `policy.py`, on `base.py`. Its `fit` takes four steps:

1. `samples.py` prepares the rows that the user's estimator sees.
2. A trader (`trader.py`) turns the market into targets for those rows.
3. `learner.py` fits the estimator to them. It knows nothing of prices.
4. `calibration.py` chooses how strong a score must be to trade.

Its `predict` joins the rows to their past (`history.py`), and lets the trader follow the scores.
"""
