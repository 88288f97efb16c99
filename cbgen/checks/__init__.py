"""Tests of whether a capture fits its converter. `capture_check.py` lists them and runs them.

Each threshold says where it comes from. One that is called "empirical" has no derivation, and was chosen by trial. Its
evidence is `benchmarks/checks.py`, whose counts flatter it, since the values were partly set on those same captures.
They are simulations of chains and leapfrogs, and include no delta-sigma modulator, no band-pass and no real recording.
"""
