"""The search for a better optimum: when it runs, its moves, their order, and who leads."""
