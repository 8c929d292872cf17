"""Fit and apply the estimator that the user gave a model. Nothing here knows of prices.

`learner.py` is the one way in which it is fitted, and `predictor.py` the one way in which it is
called. Both split a Pipeline as `pipelines.py` says, by what `steps.py` knows of each step.
"""
