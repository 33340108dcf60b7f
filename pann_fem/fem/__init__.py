"""The law in UFL, and the finite-element problems that use it."""
