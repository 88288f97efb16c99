"""Files of controls, of estimates and of input signals. Nothing here knows a converter, only what `converter` holds.

Reading a capture: `reader` finds the file's row in `format_table`, and that row's module in `formats/` uses `parsing/`
to get named columns. In `stages/`, `roles` or `dumps` finds what each does, and `pipeline` makes packed words of them:
it decides the levels, brings the rows to the ticks, and notes where the record is broken.

Apart from that, `waveforms` reads input signals for the simulator, and `writing/` writes captures and estimates.
"""
