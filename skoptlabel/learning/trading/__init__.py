"""The two ways in which a model learns and trades. `trader.py` has what they share.

`per_holding.py` has a target for each holding, and gives each trajectory the best of them.
`pooled.py` is for ``max_positions``: all assets share one target, and the best few are held.
"""
