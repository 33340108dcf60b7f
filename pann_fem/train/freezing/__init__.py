"""A user's own torch energy as a `Model`."""
