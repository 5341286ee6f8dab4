"""The estimators, one file to a method."""
