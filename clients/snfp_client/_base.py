"""What `Client` and `AsyncClient` share: their arguments."""

import os
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from snfp_client._endpoint import Endpoint, locate
from snfp_client._retry import check_policy

AnyTransport = TypeVar("AnyTransport")


class BaseClient(ABC, Generic[AnyTransport]):
    def __init__(
        self,
        url: str,
        *,
        api_key: str | None = None,
        timeout: float | None = None,
        retries: int = 3,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        check_policy(timeout, retries)
        self._policy = (timeout, retries)
        self._endpoint = locate(url, api_key, ca_file)
        self._transport = self._open(self._endpoint)
        self._closed = False

    @abstractmethod
    def _open(self, endpoint: Endpoint) -> AnyTransport: ...

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._endpoint.url!r})"
