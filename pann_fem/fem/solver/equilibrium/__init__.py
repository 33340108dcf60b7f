"""One state of equilibrium: the residual, its consistent tangent, and Newton's method."""
