"""Measurements and synthetic data, in the form that training takes."""

from pann_fem.data.arrays import curves, sweeps, tensors
from pann_fem.data.dataset import Dataset, merge
from pann_fem.data.study import read
from pann_fem.data.writer import write_tensors

__all__ = ["Dataset", "curves", "merge", "read", "sweeps", "tensors", "write_tensors"]
