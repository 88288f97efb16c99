"""Transfer functions, spectra, figures of merit and noise: the paper's predictions, and simulations beside them."""
