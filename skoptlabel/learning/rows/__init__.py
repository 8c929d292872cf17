"""The rows that a model learns from or predicts, and what it holds before them."""
