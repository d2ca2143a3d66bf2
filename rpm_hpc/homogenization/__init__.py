"""Cells, loads, solutions and effective tensors."""
