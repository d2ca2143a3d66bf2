"""Communicator, decomposition, FFTs, halos and failure. The only package that imports MPI."""
