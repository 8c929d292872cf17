"""A frame becomes checked quotes, in two steps.

`infer/` fills in what the user did not name, and gives a `Layout`. `read.py` applies a layout,
and guesses nothing. `load.py` runs both, and is where every entry point starts. An estimator
keeps a `TableReader`, which reads later tables as it read the first.
"""
