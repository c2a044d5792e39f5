"""Version 1 of the gRPC interface: beamforming.proto and the stubs generated from it."""
