"""Tests on parts in the one fit: Gauss-Newton's method through their solves."""
