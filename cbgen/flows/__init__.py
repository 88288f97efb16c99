"""Running simulators, synthesis, and place and route."""
