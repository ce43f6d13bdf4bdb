"""Where episodes start in a user's own loop, for an agent that remembers and is shown only small observations."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Int

from evacgym.core.errors import InputError
from evacgym.envs.observations.local import CLOCK
from evacgym.sim.observation import Observation


class Clocks(NamedTuple):
    """Of each row of the latest batch."""

    now: Int[np.ndarray, " rows"] = np.zeros(0, int)  # it rises by 1 a second
    is_first: Bool[np.ndarray, " rows"] = np.zeros(0, bool)  # whether that was an episode's first observation
    at_start: int = 0

    def then(self, seen: Observation, in_seconds: bool) -> Self:
        """A local observation tells only the time that is left, so there an episode starts where that jumps."""
        is_same_batch = len(seen["second" if "second" in seen else "features"]) == len(self.now)
        if "second" in seen:
            now = np.asarray(seen["second"])[:, 0]
        else:
            now = -_column(seen, "time_left") if in_seconds else _column(seen, "age")
        tells_start = "second" in seen or not in_seconds
        if not is_same_batch:
            if len(self.now) and now.min() > self.at_start and now.min() == self.now.min() + 1:
                raise InputError(
                    f"this agent remembers {len(self.now)} rows, and cannot tell which these {len(now)} go on with; "
                    "keep each in its place in the batch, or load an agent for each"
                )
            return self._started(now, np.ones(len(now), bool), tells_start)
        if ((now == self.now) & ~self.is_first).any():
            raise InputError("this agent remembers, and was shown one second twice; load one for each agent that acts")
        return self._started(now, now == 0 if tells_start else now != self.now + 1, tells_start)

    def _started(self, now: np.ndarray, is_first: np.ndarray, tells_start: bool) -> Self:
        at_start = int(now[0]) if is_first.all() and not tells_start else self.at_start
        if not tells_start and (now[is_first] != at_start).any():
            raise InputError(
                "this agent remembers, and local observations do not show where episodes of several horizons start; "
                "show it every second, and load an agent for each horizon"
            )
        return self._replace(now=now, is_first=is_first, at_start=at_start)


def _column(seen: Observation, name: str) -> Int[np.ndarray, " rows"]:
    """In seconds again."""
    features = np.asarray(seen["features"], float)
    squashed = features.reshape(len(features), -1)[:, list(CLOCK).index(name)]
    return np.rint(CLOCK[name] * squashed / (1 - abs(squashed))).astype(int)
