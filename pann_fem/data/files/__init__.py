"""Laboratories' files: bytes, then rows of cells, tables, quantities and tests."""
