"""Every setting of the server, declared once. Each is a flag and an SNFP_* variable."""

import math
import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import ByteSize, Field, FilePath, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from snfp._internal import brief
from snfp_proto.errors import name_setting

_LIMITS = (
    "max_body_bytes",
    "max_solve_ms",
    "max_memory_bytes",
    "max_queue",
    "max_queue_bytes",
    "max_session_bytes",
    "session_ttl_s",
)
_SECRETS = ("api_key", "redis_url")
_YEAR_S = 365 * 24 * 3600


def available_cpus(cgroups: Path = Path("/sys/fs/cgroup"), member: str | None = None) -> int:
    """The CPUs that this process may use: its affinity, held to its container's quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if member is None:
        lines = _words(Path("/proc/self/cgroup"))
        member = next((line[3:] for line in lines if line.startswith("0::")), "/")
    group = Path(member.lstrip("/"))
    quotas = [_words(cgroups / folder / "cpu.max") for folder in (group, *group.parents)]
    version_1 = cgroups / "cpu"
    quotas.append(_words(version_1 / "cpu.cfs_quota_us") + _words(version_1 / "cpu.cfs_period_us"))
    for words in quotas:
        if len(words) == 2 and all(word.isdigit() for word in words):
            cpus = min(cpus, max(1, math.floor(int(words[0]) / int(words[1]))))
    return cpus


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _setting(default: Any, doc: str, **limits: Any) -> Any:
    return Field(default, description=doc, **limits)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SNFP_", env_ignore_empty=True)

    host: str = _setting("127.0.0.1", "Address to listen on; 0.0.0.0 for all.", min_length=1)
    port: int = _setting(8000, "REST port; 0 picks a free one.", ge=0, le=65535)
    grpc_port: int = _setting(50051, "gRPC port; 0 picks a free one.", ge=0, le=65535)
    workers: int = Field(
        default_factory=available_cpus,
        description="Solver processes; by default the CPUs that the container may use.",
        ge=1,
        le=1024,
    )
    redis_url: str | None = _setting(None, "Keep sessions in this Redis, not in memory.")
    redis_timeout_ms: int = _setting(
        250, "How long a solve waits for Redis before going on without it.", ge=1, le=60_000
    )
    api_key: Annotated[tuple[str, ...], NoDecode] = _setting(
        (), "Require one of these keys; repeat the flag, or separate them with commas."
    )
    tls_cert: FilePath | None = _setting(None, "PEM certificate chain: serve both ports over TLS.")
    tls_key: FilePath | None = _setting(None, "Its PEM private key.")
    max_body_bytes: ByteSize = _setting("256MiB", "Largest request.", ge=1, lt=2**31)
    max_solve_ms: int = _setting(60_000, "Cap on time_limit_ms.", ge=1, le=1000 * _YEAR_S)
    max_memory_bytes: ByteSize = _setting(
        "2GiB", "Largest estimated working memory of one solve.", ge=1, lt=2**63
    )
    max_queue: int = _setting(128, "Requests that may wait for a worker.", ge=0, lt=2**31)
    max_queue_bytes: ByteSize = _setting(
        "1GiB", "Bytes of all requests held, and of replies not yet read.", ge=1, lt=2**63
    )
    max_session_bytes: ByteSize = _setting(
        "256MiB", "Bytes of all sessions in memory; with Redis, of one session.", ge=0, lt=2**63
    )
    session_ttl_s: int = _setting(600, "Idle time after which a session expires.", ge=1, le=_YEAR_S)
    upload_timeout_s: float = _setting(
        60, "Give up on a REST upload or any reply that stalls this long.", gt=0, le=_YEAR_S
    )
    drain_s: float = _setting(
        70, "How long work in flight may take after SIGTERM.", ge=0, le=_YEAR_S
    )
    log_level: Literal["debug", "info", "warning", "error"] = _setting(
        "info", "debug, info (a line per request), warning or error."
    )

    @field_validator("api_key", mode="before")
    @classmethod
    def _split_keys(cls, value: Any) -> tuple[str, ...]:
        lists = [value] if isinstance(value, str) else value
        keys = tuple(key.strip() for text in lists for key in text.split(","))
        if not all(key and key.isascii() and key.isprintable() for key in keys):
            raise ValueError("each key should be printable ASCII, and not empty")
        return keys

    @field_validator("log_level", mode="before")
    @classmethod
    def _lower_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("--tls-cert and --tls-key go together")
        return self

    @property
    def limits(self) -> dict[str, int]:
        return {name: int(getattr(self, name)) for name in _LIMITS}


def load(**given: Any) -> Settings:
    """Settings from `given`, then the environment, then the defaults. Errors are one line."""
    try:
        return Settings(**given)
    except ValidationError as error:
        first = error.errors()[0]
        reason = first["msg"].removeprefix("Value error, ")
        if not first["loc"]:
            raise ValueError(reason) from None
        name = str(first["loc"][0])
        came = "" if name in _SECRETS else f"got {brief(first['input'])}: "
        raise ValueError(f"{name_setting(name)}: {came}{reason}") from None
