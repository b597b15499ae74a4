"""Readers, one module a format, and the writer of results."""
