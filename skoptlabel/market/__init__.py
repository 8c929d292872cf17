"""A user's table and fees become checked arrays.

`table.read_table` alone decides the time axis and the price columns, for every entry point.
"""
