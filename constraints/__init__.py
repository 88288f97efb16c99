"""Jinja templates of timing and pin constraints."""
