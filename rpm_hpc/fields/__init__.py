"""The fields of a cell and their statistics, in the user's units."""
