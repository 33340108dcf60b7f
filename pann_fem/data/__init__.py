"""Measurements and synthetic data, in the form that training takes."""

from pann_fem.data.arrays import curves, tensors
from pann_fem.data.dataset import Dataset, merge
from pann_fem.data.study import read
from pann_fem.data.writer import write_tensors

__all__ = ["Dataset", "curves", "merge", "read", "tensors", "write_tensors"]
