"""The part: its unknowns, its laws and their energy, and its surface."""
