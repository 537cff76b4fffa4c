"""How large a batch to try next, and when."""

_LONGEST_WAIT = 64


class Pace:
    """The batches grow while they succeed. After a failure it waits, ever longer, to try again."""

    def __init__(self, count: int) -> None:
        self.count, self._wait, self._patience = count, 0, 0

    def is_waiting(self) -> bool:
        """Whether to let this chance pass."""
        self._wait -= 1
        return self._wait >= 0

    def note(self, done: int, tried: int, useful: int = 1) -> None:
        """A batch has ended after `done` of the `tried`; fewer than `useful` is a failure."""
        if done < useful:
            self._wait = max(self._patience, done > 0)
            self.count, self._patience = 16, min(2 * self._patience + 1, _LONGEST_WAIT)
        else:
            whole = done == tried
            self.count, self._wait, self._patience = 8 * tried if whole else 64, int(not whole), 0
