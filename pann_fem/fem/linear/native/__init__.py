"""The solver's loops in C, behind one interface."""
