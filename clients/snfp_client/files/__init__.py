"""Channels from NumPy, MATLAB, HDF5 and text files, and solutions to and from files."""

from snfp_client.files._problem import read_problem
from snfp_client.files._solutions import read_solution, write_solution

__all__ = ["read_problem", "read_solution", "write_solution"]
