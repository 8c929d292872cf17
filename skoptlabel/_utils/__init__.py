"""Helpers that several packages share. None of them knows about markets."""
