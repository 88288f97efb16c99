"""Amaranth components, one for each block of a plan."""
