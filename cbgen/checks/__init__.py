"""Telling from a capture whether it fits its converter."""
