"""The searches for optimal labels, one to a file. `choice` picks among them."""
