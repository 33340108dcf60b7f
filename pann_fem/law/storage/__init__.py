"""What a model consists of, and its file."""
