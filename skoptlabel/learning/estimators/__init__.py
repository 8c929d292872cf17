"""Fit and apply the estimator that the user gave a model. Nothing here knows of prices."""
