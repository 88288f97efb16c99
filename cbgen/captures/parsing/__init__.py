"""From the bytes of a file to lines, cells, arrays and names, for any format that needs them."""
