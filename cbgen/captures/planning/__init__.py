"""The second step of reading a capture: making the plan. Every guess about what its columns mean is made here.

`planner` asks the questions in order, and each other module answers some of them. An answer comes from the user's
option, else from what the file states, and only then from rules, of which the first that applies decides. A rule
notes its answer with `Choices.guess`, as the option that would have given it.
"""
