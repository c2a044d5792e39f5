"""Which versions of the solver made a sweep's runs. A mixture is allowed, but never silent."""

import threading
import warnings
from collections.abc import Collection, Mapping

from snfp_client.sweeps._tables import plain_version


def solver_versions(by_key: Mapping[str, str]) -> set[str]:
    """The capacity is left out: it is no solver's result, and is computed by the client."""
    return {
        plain_version(text) for key, text in by_key.items() if not key.startswith('["capacity"')
    }


def mixture(name: str, versions: Collection[str]) -> list[str]:
    """A sentence, if there are several."""
    return [
        f"The sweep {name} mixes runs of the solver versions {' and '.join(sorted(versions))},"
        " whose results and times may differ. The CSV's column `version` tells them apart; for one"
        " version throughout, use a new folder."
    ] * (len(versions) > 1)


class Versions:
    """Warns once for each version that joins others in a sweep. Threads may share it."""

    def __init__(self, stored: Mapping[str, Mapping[str, str]]) -> None:
        self._seen = {name: solver_versions(by_key) for name, by_key in stored.items()}
        self._lock = threading.Lock()

    def note(self, sweep: str, key: str, version: str) -> None:
        with self._lock:
            seen = self._seen[sweep]
            if new := solver_versions({key: version}) - seen:
                seen |= new
                for sentence in mixture(sweep, seen):
                    warnings.warn(sentence, stacklevel=1)
