"""The floating-point estimator that every core is measured against."""
