"""The converter, and its exact simulation.

A `System` (system.py) is made of two parts. Its `LinearModel` (model.py) says how the inputs and the controls reach the
bounded outputs, and is all that the estimator needs. Its `ControlLoop` (loop.py) says how the controls are decided, and
only a simulation needs it. A `Kind` (kind.py) builds both from the keys of a system file.
"""
