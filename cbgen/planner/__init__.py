"""Choosing a structure and word lengths that meet the accuracy contract."""
