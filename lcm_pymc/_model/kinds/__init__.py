"""A file for each kind of result."""
