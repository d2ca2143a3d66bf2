"""Multigrid on the solid alone: RPM's fixed-point step for porous cells. docs/multigrid.md has the method."""
