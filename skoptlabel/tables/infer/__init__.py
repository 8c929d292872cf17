"""Fill in the parts of a table's `Layout` that the user did not name.

`keys.py` finds the time and the symbol, and then `prices.py` finds the prices. Each takes the
first of these that gives an answer:

1. what the user named;
2. what `fit` stored, where the table still has those columns;
3. the index, the columns' types and their names;
4. how the values behave (``*_by_behaviour.py``, with the measures in `moves.py`).

The last is never silent on thin evidence: where it alone decides a short or undated table, a
warning gives the arguments that settle it.
"""
