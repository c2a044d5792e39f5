"""The wire formats. Only `v1/beamforming.proto` and its stubs are public."""
