"""Tools with which the formats get from the bytes of a file to lines, cells, arrays and names."""
