"""Teaches schemathesis to send msgpack."""

import msgpack
import schemathesis


@schemathesis.serializer("application/msgpack")
def to_msgpack(context, value):
    return msgpack.packb(value, default=as_packable, unicode_errors="surrogatepass")


def as_packable(value):
    """An integer beyond 64 bits, or schemathesis's wrapper of binary data."""
    return float(value) if isinstance(value, int) else value.data
