"""The image of a microstructure: read or generated a block at a time, and turned into rows of a material table."""
