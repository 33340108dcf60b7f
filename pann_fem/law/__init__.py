"""The law, written once for NumPy, torch and UFL; its file; and the checks of its physics."""
