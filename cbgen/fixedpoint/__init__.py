"""Fixed-point blocks: their integers, ranges, error bounds and bit-true models."""
