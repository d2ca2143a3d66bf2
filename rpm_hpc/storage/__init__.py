"""Parallel HDF5, and putting a file in place whole."""
