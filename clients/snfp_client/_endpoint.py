"""A server's address and credentials, checked once."""

import ipaddress
import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from snfp._internal import brief

_DEFAULT_PORTS = {"http": 80, "https": 443, "grpc": 50051, "grpcs": 443}


@dataclass(frozen=True)
class Endpoint:
    url: str
    is_grpc: bool
    is_secure: bool
    is_loopback: bool  # and so never reached through a proxy that the environment names
    authority: str  # host:port
    headers: dict[str, str] = field(repr=False)
    trusted: str | None = field(repr=False)  # PEM certificates, in place of the system's


def locate(url: str, api_key: str | None, ca_file: str | os.PathLike[str] | None) -> Endpoint:
    try:
        parts = urlsplit(url.strip())
        parts = parts._replace(path=parts.path.rstrip("/").removesuffix("/v1"))
        host, port = parts.hostname, parts.port or _DEFAULT_PORTS[parts.scheme]
        is_grpc = parts.scheme.startswith("grpc")
        if not host or parts.scheme not in _DEFAULT_PORTS or parts.query or parts.fragment:
            raise ValueError
        if " " in host or not host.isprintable() or (is_grpc and parts.path.strip("/")):
            raise ValueError
    except (ValueError, KeyError, AttributeError):
        raise ValueError(
            f"url: got {brief(url)}, expected one like http://127.0.0.1:8000 or"
            " grpc://127.0.0.1:50051 (https:// or grpcs:// for TLS)"
        ) from None
    if parts.username is not None:
        raise ValueError("url: got a user name in it, expected the key as api_key")
    is_secure = parts.scheme in ("https", "grpcs")
    if ca_file is not None and not is_secure:
        raise ValueError(f"ca_file: expected an https:// or grpcs:// url with it, got {url}")
    return Endpoint(
        url=parts.geturl().rstrip("/"),
        is_grpc=is_grpc,
        is_secure=is_secure,
        is_loopback=_is_loopback(host),
        authority=f"[{host}]:{port}" if ":" in host else f"{host}:{port}",
        headers=_authorization(api_key),
        trusted=None if ca_file is None else _read_certificates(Path(ca_file)),
    )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _authorization(api_key: str | None) -> dict[str, str]:
    key = (api_key or "").strip()
    if not (key.isascii() and key.isprintable()):
        raise ValueError("api_key: expected printable ASCII")
    return {"authorization": f"Bearer {key}"} if key else {}


def _read_certificates(path: Path) -> str:
    text = path.read_text("ascii", errors="ignore")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=text)
    except (ssl.SSLError, ValueError):
        raise ValueError(f"ca_file: {path} holds no PEM certificate") from None
    return text
