"""The plan file: an explicit schema, and migrations from the older formats."""
