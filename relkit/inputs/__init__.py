"""Random inputs, and the way between standard normal and physical space."""
