"""A frame becomes checked quotes.

`read.read_table` alone decides the times, the symbols and the price columns, for every entry point.
"""
