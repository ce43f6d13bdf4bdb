from evacgym.studies.measures import escape_curve

__all__ = ["escape_curve"]
