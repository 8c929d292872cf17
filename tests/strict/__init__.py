"""Compare all that a user can see with what an earlier commit gives: ``python -m tests.strict``.

This is for changes that should change nothing. `tests/release` allows what a release may do, such
as a new warning or a model that learns better; here, every bit and every word counts.
"""
