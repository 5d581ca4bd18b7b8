"""What joins fits to the bootstrap and to cross-validation."""
