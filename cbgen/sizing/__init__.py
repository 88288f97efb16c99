"""From a converter to the planner's specification, which says how much noise a core may add.

That noise comes from a simulation (converter.py), from a capture (capture.py), or failing both from a model of the
loop (noise_model.py). sized.py runs the planner on the result.
"""
