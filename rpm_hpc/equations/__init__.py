"""The equations that the drivers advance."""
