"""One climb for many problems: compiled or in NumPy, on which threads, and in what memory."""
