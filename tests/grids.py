"""Grids that tests share."""

import numpy as np

from evacgym import load_scenario
from evacgym.building.grid import Cell, Sheet, join_sheets
from evacgym.formats.sheet import LEGENDS


def drawn(*floors, **overrides):
    """A scenario from floors in the plain legend, with rows parted by spaces."""
    codes = [[[Cell[LEGENDS["plain"][symbol].upper()] for symbol in row] for row in each.split()] for each in floors]
    keys = join_sheets("drawn", [Sheet("drawn", np.array(each), 1) for each in codes]).scenario()
    return load_scenario(keys.pop("building"), keys | overrides)
