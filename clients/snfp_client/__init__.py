"""Clients of the beamforming service."""
