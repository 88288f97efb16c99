"""The datasheet. Its sections hold only numbers and text; `datasheet.py` joins them and writes HTML or JSON."""
