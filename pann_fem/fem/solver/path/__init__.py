"""The load path from one equilibrium to the next: stepping, stability and branches."""
