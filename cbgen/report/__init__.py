"""The datasheet: sections made of numbers, and their rendering as one HTML page."""
