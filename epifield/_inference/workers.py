"""Who does the work of a fit, and who hears how it goes."""

import threading
import time
from collections.abc import Callable, Iterable

import numpy as np

_SECONDS_BETWEEN_NEWS = 10.0


class Stopped(Exception):
    """The user has asked the work to stop."""


class Workers:
    """One process. A subclass spreads the work over several, which must all make the same calls.

    Every task depends on its own number alone, so the results do not depend on who does which.
    """

    rank, size = 0, 1

    def __init__(
        self,
        announce: Callable[[str], None] = lambda _: None,
        stop: threading.Event | None = None,
    ) -> None:
        self._announce, self._stop, self._told = announce, stop, time.monotonic()

    def on_root[Result](self, task: Callable[[], Result]) -> Result:
        """Do a task once, and give everyone its result or its exception."""
        return task()

    def map[Result](self, stage: str, task: Callable[[int], Result], count: int) -> list[Result]:
        """Return `task(0)` to `task(count - 1)`."""

        def own_share() -> list[Result]:
            done = []
            for number in range(self.rank, count, self.size):
                self.report(f"{stage}: {number} of {count}")
                done.append(task(number))
            return done

        shares = list(self._gather(own_share))
        return [shares[number % self.size][number // self.size] for number in range(count)]

    def announce(self, stage: str) -> None:
        self._told = time.monotonic()
        self._announce(stage)

    def report(self, news: str) -> None:
        """Pass on news if there has been none for a while. This is where the work may stop."""
        if self._stop is not None and self._stop.is_set():
            raise Stopped
        if time.monotonic() - self._told > _SECONDS_BETWEEN_NEWS:
            self.announce(f"  {news}")

    def _gather[Result](self, task: Callable[[], Result]) -> Iterable[Result]:
        """Do a task on every worker, and give each all the results."""
        return [task()]


def generator(seed: int, purpose: str, number: int = 0) -> np.random.Generator:
    """Return random numbers that depend on nothing but these three."""
    return np.random.default_rng([seed, number, *purpose.encode()])
