"""The floor-field cellular automaton, with its personnel."""
