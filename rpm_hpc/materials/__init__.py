"""Phases, tensors and rotations."""
