"""A sweep's progress: a bar in Jupyter, one line in a terminal, a few plain lines in a log."""

import math
import sys
import time
from collections import Counter
from typing import Any


class Progress:
    """Counts rows by status. In a notebook the bar vanishes, and only the last line is saved."""

    def __init__(self, total: int, reused: list[str]) -> None:
        self.total, self.reused, self.counts = total, len(reused), Counter(reused)
        self.start, self.shown, self.width = time.monotonic(), -math.inf, 0
        self.terminal = sys.stderr is not None and sys.stderr.isatty()
        self.handle: Any = None
        ipython = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            from IPython.display import display

            self.handle = display(display_id=True)
        self.add([])

    def add(self, statuses: list[str]) -> None:
        """Count finished rows, and show the state if that is due."""
        self.counts.update(statuses)
        now, done = time.monotonic(), self.counts.total()
        pause = 0.25 if self.handle or self.terminal else 10.0
        if done < self.total and now - self.shown < pause:
            return
        self.shown = now
        notes = [f"{count} {status}" for status, count in sorted(self.counts.items())]
        if self.reused:
            notes.append(f"{self.reused} from the checkpoint")
        if self.reused < done < self.total:
            left = (now - self.start) * (self.total - done) / (done - self.reused)
            notes.append(f"about {left:.0f} s left")
        text = ", ".join([f"sweep: {done}/{self.total}", *notes])
        if self.handle and done < self.total:
            bar = f'<progress value="{done}" max="{self.total}"></progress> {text}'
            self.handle.update({"text/plain": text, "text/html": bar}, raw=True)
        elif self.handle:
            self.handle.update({}, raw=True)
            print(text, flush=True)
        elif self.terminal:
            self.width = max(self.width, len(text))
            end = "\n" if done == self.total else ""
            print(f"\r{text:{self.width}}", end=end, file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr, flush=True)
