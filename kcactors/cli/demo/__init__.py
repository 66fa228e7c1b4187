"""`kcactors demo`: cluster the world's towns."""
