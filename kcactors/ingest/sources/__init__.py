"""Open a file or a feed, as chunks of bytes and as lines of text."""
