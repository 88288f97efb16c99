"""Fitting a system to a capture of one sine."""
