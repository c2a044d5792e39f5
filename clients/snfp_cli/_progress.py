"""Progress through a batch, on standard error."""

import sys

from tqdm import tqdm


def bar(title: str, total: int, done: int) -> tqdm:
    """In a log, such as a cluster job's, it is drawn only every half minute."""
    return tqdm(
        desc=title,
        total=total,
        initial=done,
        unit=" problems",
        smoothing=0,
        miniters=1,
        mininterval=0.2 if sys.stderr.isatty() else 30,
        maxinterval=60,
        delay=0 if title == "solving" else 1,
    )
