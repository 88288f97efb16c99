"""Tests of whether a capture fits its converter. `capture_check.py` lists them and runs them.

Each threshold says where it comes from. One that is called "empirical" has no derivation, and was chosen by trial. Its
evidence is `benchmarks/checks.py`, which simulates other captures than those that the values were chosen on.
"""
