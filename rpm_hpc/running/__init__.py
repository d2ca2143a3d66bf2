"""One run of a case: its job, its supervisor and its checkpoint."""
