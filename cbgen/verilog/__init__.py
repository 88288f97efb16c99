"""Verilog-2005 for people to read, from components that Amaranth has elaborated.

Amaranth's own back end goes through a netlist, which has a numbered net for each operator. This one keeps the
expressions, the conditions and the names, for the part of the language that the gateware uses, and refuses the rest.

Two attributes of a signal change how it is printed, and nothing else:

    signal.attrs["comment"] = "Why it is so."  # stands above its first assignment, or else above its declaration
    register.attrs["word_width"] = 26          # the register becomes an array of such words, the lowest bits in word 0

A memory takes a "comment" among its attributes too.
"""
