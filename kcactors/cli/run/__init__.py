"""`kcactors run`: cluster a file or a feed."""
