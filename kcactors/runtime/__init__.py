"""The scheduler, which writes the order of steps once, and the drivers that carry it out."""
