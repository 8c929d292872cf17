"""The search and the accounting, on arrays. Imports neither pandas nor scikit-learn."""
