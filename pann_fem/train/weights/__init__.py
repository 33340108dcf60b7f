"""Training that moves all weights at once: the paper's types, and a fit from an earlier model."""
