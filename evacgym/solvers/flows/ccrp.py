"""The Capacity Constrained Route Planner of Lu et al., as Mazumdar et al. describe it in BB_Evac, section 2.

While anyone waits, find the route with room on which any of them gets out soonest, and book it for as many as fit.
"""

import math
import time

from evacgym.solvers.flows.bookings import Bookings
from evacgym.solvers.flows.problem import Flow, Problem


def solve(problem: Problem, time_limit: float = math.inf) -> Flow:
    bookings, stop = Bookings(problem), time.monotonic() + time_limit
    while bookings.send_earliest():
        if time.monotonic() > stop:
            return Flow(bookings.moves, timed_out=True)
    return Flow(bookings.moves)
