"""The building: its graph and sight lines, the generated and bundled ones, and its floor plan."""
