"""Supports, forces, cavities and rollers: what users state, and what each adds to the equations."""
