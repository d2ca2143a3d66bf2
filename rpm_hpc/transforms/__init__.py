"""Distributed Fourier, sine and cosine transforms."""
