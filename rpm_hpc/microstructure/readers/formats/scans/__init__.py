"""Volumes from scanners and from the programs that segment their scans."""
