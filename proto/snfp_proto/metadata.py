"""gRPC metadata that our client and server agree on. No other caller needs it."""

# Marks a solve whose reply should be too small to be caught in transit by a shutdown.
SMALL_CALL = ("x-snfp-small", "1")
SMALL_CALL_ENTRIES = 2**13  # of `csi`, so that the beamformers come to 128 KiB at most
