"""What may touch: the shapes of obstacles, the search for near faces, and their gaps."""
