"""The grids of simulation programs: VTK (which DAMASK uses), DREAM.3D and Neper."""
