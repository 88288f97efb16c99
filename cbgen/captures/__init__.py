"""Files of controls, of estimates and of input signals.

Reading a capture takes three steps, which `reader` runs:

1. A module in `formats/` gives the file's `contents`: its columns, and what it states about them.
2. `planning/` turns those, the user's options and, last, its guesses into a frozen `plan`.
3. `reading/` carries the plan out. It sees neither the options nor the rules, and guesses nothing.

Nothing here knows more of a converter than `converter` holds. `wiring` corrects the words once they are read,
`waveforms` reads input signals for the simulator, and `writing/` writes captures and estimates.
"""
