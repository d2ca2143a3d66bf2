"""A solution's fields and their statistics, in the user's units."""
