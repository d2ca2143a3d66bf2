"""Writes a first case file for an image, as ``rpm-hpc init`` does."""
