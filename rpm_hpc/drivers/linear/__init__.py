"""Independent loads on a linear cell, and the effective tensor."""
