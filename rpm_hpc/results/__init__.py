"""The result file with its XDMF and CSV files: writing, reading and exporting them."""
