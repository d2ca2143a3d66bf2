"""Readers and generators, each giving one rank its block."""
