"""Compiling kernels, and keeping them and FFTW's plans between runs."""
