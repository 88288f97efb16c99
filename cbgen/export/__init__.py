"""The files of a generated core."""
