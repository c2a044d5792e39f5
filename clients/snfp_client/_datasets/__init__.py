"""Batches of any length, solved piece by piece into an HDF5 file. `run.py` has the plan."""
