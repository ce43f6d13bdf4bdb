"""The exact solvers and bounds."""
