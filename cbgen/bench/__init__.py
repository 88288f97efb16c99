"""Measuring a real converter from its captures: one at a time, or a sweep of them."""
