from evacgym.studies.planners import time_and_quality

__all__ = ["time_and_quality"]
