"""Jinja templates of the sources in a generated folder."""
