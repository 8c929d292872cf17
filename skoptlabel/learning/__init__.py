"""Models that make their own targets, and their features."""
