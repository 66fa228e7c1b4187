"""What passes between the server and its clients. The manual specifies it.

`lines` cuts bytes into lines, `parser` turns a line into one of the records in `requests` within
the `limits`, and `replies` writes the answer. `codes` maps errors to their codes and back.
`keepalive` has the one setting of the socket that both ends share.
"""
