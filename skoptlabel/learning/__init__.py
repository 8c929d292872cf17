"""Models that make their own targets, and their features.

The public estimators lie here. `rows/` prepares the rows that a model sees, `estimators/` fits
the user's estimator to them, and `trading/` turns prices into targets and scores into holdings.
"""
