"""A design from a case file."""
