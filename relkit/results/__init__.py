"""What a user gets back, and its files."""
