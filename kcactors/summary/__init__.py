"""The bicriteria summary (sections 4 and 5 of the paper): lazily built layers, and LazySync."""
