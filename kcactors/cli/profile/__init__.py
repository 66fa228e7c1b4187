"""`kcactors profile`: measure the time and work of each update."""
