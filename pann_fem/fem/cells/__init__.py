"""Homogenisation: the mean response of a periodic cell, and a table of it for the fit."""
