"""Load paths, followed increment by increment."""
