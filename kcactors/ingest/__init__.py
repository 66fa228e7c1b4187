"""Read files and feeds as batches of insertions, moves and deletions.

    sources/ ─▶ formats/ ─▶ records ─▶ ordering ─▶ reader
    bytes       a `Table`   `Records`  by time     what the commands call

`columns/` decides what each column is for, and `cells/` reads the values in them. Every stage is a
generator that reads only when asked, so a slow consumer holds back the source.

A *feed* is a source that can be read only once, such as a pipe or a socket. `feeds/` reads those
that must outlast bad lines and lost connections. A row's *location* is its line number or, in a
format without lines, its own number.
"""
