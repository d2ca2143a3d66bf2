"""Arrays as programs and scripts save them: raw, NumPy, MATLAB, HDF5, Zarr and text."""
