"""Flows of people through the building unrolled in time."""
