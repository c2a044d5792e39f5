"""Warm starts: what a session stores, when it is trusted, and the in-memory cache."""
