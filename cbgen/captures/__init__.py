"""Files of controls, of estimates and of input signals. Nothing here knows a converter, only its number of controls.

Reading a capture: `reader` finds the file's row in `format_table`, and that row's module in `formats/` uses `parsing/`
to get named columns and `stages/` to make packed words of them.

Apart from that, `waveforms` reads input signals for the simulator, and `writing/` writes captures and estimates.
"""
