"""Results, their intervals and their curves."""
