"""Running a request: its climbs, threads and memory, and the reply."""
