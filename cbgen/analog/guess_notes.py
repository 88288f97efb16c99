"""What to tell the user about a simulation whose comparators are a guess."""

import numpy as np

from cbgen.analog.system import System


def guess_note(system: System) -> str | None:
    """What was guessed, with the remedy. None where the comparators are stated, or plain from a diagonal Gamma."""
    if not system.comparators_in_doubt:
        return None
    if not system.guess_holds:
        return "no guess at the comparators holds the states; give Gamma_tildeT in the system file"
    seen = system.Gamma_tildeT[system.decided] != 0
    states = ", ".join(str(state + 1) for state in seen.argmax(axis=1))
    which = f" (on state{'s' * (len(seen) > 1)} {states})" if np.all(seen.sum(axis=1) == 1) else ""
    return f"the comparators are a guess{which}; give Gamma_tildeT in the system file"
