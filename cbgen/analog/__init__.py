"""The converter: its matrices, the built-in topologies and closed-loop simulation."""
