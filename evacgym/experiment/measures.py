from evacgym.studies.measures import advice, cameras, curves, occupancy, outcomes, spawns

__all__ = ["advice", "cameras", "curves", "occupancy", "outcomes", "spawns"]
