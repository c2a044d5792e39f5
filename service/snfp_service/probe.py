"""A container's health check: `python -m snfp_service.probe` exits with 0 if the server is ready.

It runs every few seconds, so it loads the standard library only.
"""

import http.client
import os
import ssl
import sys

_TIMEOUT_S = 2


def is_ready() -> bool:
    port = int(os.environ.get("SNFP_PORT") or 8000)
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=_TIMEOUT_S)
    if os.environ.get("SNFP_TLS_CERT"):
        # The certificate is for the server's public name, and nothing secret is sent.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = http.client.HTTPSConnection(
            "127.0.0.1", port, timeout=_TIMEOUT_S, context=context
        )
    try:
        connection.request("GET", "/health/ready")
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False


if __name__ == "__main__":
    sys.exit(0 if is_ready() else 1)
