"""Read the value in a cell as an id, an operation, a number or a time."""
