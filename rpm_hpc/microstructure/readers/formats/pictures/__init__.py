"""Pictures and stacks of them: TIFF, PNG and the like, and folders of slices."""
