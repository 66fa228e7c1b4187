"""Read live sources a line at a time, so that no bad line and no broken connection ends them.

    dialing, receiving ─▶ splitting ─▶ decoding ─▶ feed
    bytes, by producer    whole lines  `Records`   what its owner pulls from

`layouts` tells how a producer's lines are written, and `monitor` counts and logs. Everything here
blocks and knows no event loop, so trio, asyncio and the commands all pull from it in a thread.
"""
