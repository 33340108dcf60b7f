"""Static equilibrium: `Problem`, its state and loads, Newton's method and load stepping."""

from pann_fem.fem.compiler.jit import require_present_dolfinx

require_present_dolfinx()
