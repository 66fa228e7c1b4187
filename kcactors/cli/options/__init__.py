"""The flags that several commands share, and the options that they stand for."""
