"""Running a request: its tasks, its memory, and the reply."""
