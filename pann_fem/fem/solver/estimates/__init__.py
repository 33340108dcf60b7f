"""How far a solution can be trusted: the error of the mesh, and of the volume constraint."""
