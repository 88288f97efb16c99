"""Verilog-2005 for people to read, from components that Amaranth has elaborated.

Amaranth's own back end goes through a netlist, which has a numbered net for each operator. This one keeps the
expressions, the conditions and the names, for the part of the language that the gateware uses, and refuses the rest.
"""
