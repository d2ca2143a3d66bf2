"""What a cell is put through: loads, the steps of a path, and measured tables."""
