"""Running a request: its chunks, threads and memory, the search over starts, the reply."""
