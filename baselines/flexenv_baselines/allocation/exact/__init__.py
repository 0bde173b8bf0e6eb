"""The exact optimum: its states, its solver and its policy."""
