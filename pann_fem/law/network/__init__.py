"""The input-convex neural networks, and how their weights follow from t."""
