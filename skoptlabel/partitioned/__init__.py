"""Label a long table that lies in Dask partitions, with the results of the whole table.

A symbol's labels depend on its whole history, and on the times of the whole table. So:

1. At the call, `plan.py` checks the settings, and finds the table's symbols and its calendar
   (`calendar.py`). It divides the symbols into *groups* of about equal size.
2. Each partition is cut into a *piece* for each group, which holds only what the labeler reads
   (`pieces.py`). Dask's shuffle brings each group's pieces together (`passes.py`).
3. Each group is labelled as a long table of its own, on the whole table's calendar (`groups.py`).
4. A second shuffle takes the labels back to their partitions, where they are put beside the rows.

`graph.py` joins steps 2 to 4 into a lazy frame. The other columns of the table never move.
"""
