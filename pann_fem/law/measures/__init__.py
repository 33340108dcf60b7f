"""Measures of deformation: invariants, norms and fibre stretches, with their derivatives."""
