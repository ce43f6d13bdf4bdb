"""A building's graph as a picture."""
