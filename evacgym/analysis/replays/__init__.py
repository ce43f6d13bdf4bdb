"""One episode on the floor plan, as a page or a GIF."""
