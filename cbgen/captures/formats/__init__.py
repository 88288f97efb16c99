"""The first step of reading a capture: a module for each format, whose `read` gives the file's `contents`.

Each has a row in `format_table`. None of them chooses what a column means, and none imports another.
"""
