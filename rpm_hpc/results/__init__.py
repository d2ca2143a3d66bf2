"""Result files, XDMF, checkpoints, summaries and reports."""
