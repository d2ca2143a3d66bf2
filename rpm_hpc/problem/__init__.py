"""From a cell and the user's settings to operators: what "auto" means, and the memory that it takes."""
