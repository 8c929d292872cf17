"""Passes over the columns of a table, before there is a market."""
