"""Amaranth components: for each file of fixedpoint/blocks/ one of the same name, and what joins them.

Each has a `comment`, which stands above its module in the Verilog.
"""
