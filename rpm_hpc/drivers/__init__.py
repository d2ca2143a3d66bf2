"""The drivers, which advance an equation through loads or along a path."""
