"""The small kinds of observation. `evacgym/sim/observation.py` makes the graph."""
