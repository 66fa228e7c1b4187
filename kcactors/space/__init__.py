"""The live points: their store, ids and times, and the distances between them."""
