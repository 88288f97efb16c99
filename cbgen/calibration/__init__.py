"""Fitting a system's Gamma to a capture of one sine, or of the converter's own reference control.

`procedure.py` holds the steps for a sine, and `idle.py` those for a capture with no input.
"""
