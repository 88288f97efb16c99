"""Writing captures and estimates, in the format that the file's suffix names."""
