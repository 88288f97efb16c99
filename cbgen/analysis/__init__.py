"""Spectra, noise, mismatch and the report."""
