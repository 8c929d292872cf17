"""What following given labels earns."""
