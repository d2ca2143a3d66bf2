"""The files that a run writes: the result with its XDMF, and checkpoints."""
