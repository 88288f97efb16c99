"""One module for each format of capture, with a row in `format_table`. No module here imports another."""
