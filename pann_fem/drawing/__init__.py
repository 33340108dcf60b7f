"""Every picture that pann-fem draws, from plain arrays. Only this package knows Matplotlib."""
