"""The plan file: an explicit schema, and a reader for each format."""
