"""Merges an image's voxels into larger, composite ones, while it is read."""
