"""A cell: its image, its phases and what each voxel is given."""
