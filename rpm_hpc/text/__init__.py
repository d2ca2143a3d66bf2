"""Text files and tables of numbers, as people, Windows and spreadsheets save them."""

from rpm_hpc.text.decoding import read_text
from rpm_hpc.text.tables import NumberTable, is_comment, read_table

__all__ = ["NumberTable", "is_comment", "read_table", "read_text"]
