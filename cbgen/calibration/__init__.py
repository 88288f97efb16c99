"""Fitting a system to a capture of one sine, or of its own reference control."""
