"""Judge a model by what it earns out of sample. Nothing here imports `learning`."""
