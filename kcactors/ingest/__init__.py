"""Read files and feeds as batches of insertions, moves and deletions.

    streams ─▶ lines ─▶ delimited, jsonlines ─┐
        └─────────────▶ npy, parquet ─────────┴▶ table ─▶ records ─▶ ordering ─▶ reader

`columns` decides what each column is for; `numbers`, `times` and `ids` read the cells. Every stage
is a generator that reads only when asked, so a slow consumer holds back the source.
"""
