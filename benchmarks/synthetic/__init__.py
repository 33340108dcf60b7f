"""Closed-form laws and load paths, as the truth behind synthetic data."""
