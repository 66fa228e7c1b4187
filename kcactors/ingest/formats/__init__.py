"""Read each file format into a `Table`. `detect` chooses among them."""
