"""Measurements and synthetic data, in the form that training takes."""
