"""What to tell the user about a simulation whose comparators are a guess."""

import numpy as np

from cbgen.analog.system import System


def guess_note(system: System) -> str | None:
    """A note on what was guessed, with the remedy; None if the comparators are stated, or plain from Gamma."""
    if not system.comparators_in_doubt:
        return None
    closed = system.closed_loop()
    if not closed.guess_holds:
        return "no guess at the comparators holds the states; give Gamma_tildeT in the system file"
    seen = closed.Gamma_tildeT[system.decided] != 0
    states = ", ".join(str(state + 1) for state in seen.argmax(axis=1))
    noun = "states" if len(seen) > 1 else "state"
    which = f" (on {noun} {states})" if np.all(seen.sum(axis=1) == 1) else ""
    return f"the comparators are a guess{which}; give Gamma_tildeT in the system file"
