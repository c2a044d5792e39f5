"""The machine: compiled code, BLAS, threads and the heap."""
