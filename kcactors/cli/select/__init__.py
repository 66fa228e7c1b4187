"""`kcactors select`: farthest-first picks from a file."""
