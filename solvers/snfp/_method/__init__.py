"""The method, in NumPy. Begin at `loop`, which is the paper's Algorithm 2."""
