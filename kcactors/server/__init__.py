"""`kcactors serve` and its clients. docs/protocol.md describes what passes between them."""
