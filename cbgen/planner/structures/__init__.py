"""One file for each way to arrange blocks into an estimator."""
