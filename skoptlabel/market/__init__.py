"""What can be traded, when, and at what cost."""
