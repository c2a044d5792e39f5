"""The search for a better optimum: when it runs, its walk among sets of streams, and who leads."""
