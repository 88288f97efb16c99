"""The third step of reading a capture: carrying out a plan. Nothing here guesses, or reads the user's options."""
