"""The paper's experiments, scaling studies and grid refinement."""
