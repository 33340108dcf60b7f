"""The terms with memory in the fit: their columns, their search, and their times over t."""
