"""What all the connections of one server share."""

import attrs
import trio

from kcactors.logs import RateLimitedLog
from kcactors.protocol import replies
from kcactors.protocol.limits import Limits
from kcactors.protocol.parser import Parser
from kcactors.server.access import Credentials
from kcactors.server.client_socket import ClientSocket
from kcactors.server.logs import logger
from kcactors.server.registry import Registry
from kcactors.server.reply_memory import ReplyMemory
from kcactors.server.traffic import TrafficMetrics
from kcactors.server.unread import UnreadReplies


@attrs.frozen
class ServerContext:
    """The service makes one, and gives it to the `Acceptor` and so to every handler."""

    collections: Registry
    parser: Parser
    limits: Limits
    credentials: Credentials
    reply_memory: ReplyMemory = attrs.Factory(ReplyMemory)
    unread: UnreadReplies = attrs.Factory(UnreadReplies)
    traffic: TrafficMetrics = attrs.Factory(TrafficMetrics)
    log: RateLimitedLog = attrs.Factory(lambda: RateLimitedLog(logger))
    clients: set[ClientSocket] = attrs.Factory(set)  # Only the `Acceptor` changes this.
    # Long lines are parsed in a thread, and one at a time, since each takes the loop's time too.
    parsing: trio.CapacityLimiter = attrs.Factory(lambda: trio.CapacityLimiter(1))

    def refuse(self, error: Exception) -> bytes:
        """Count a refusal, and return its reply."""
        self.traffic.count_refusal(error)
        return replies.refusal(error)

    def log_closing(self, client: ClientSocket, cause: str) -> None:
        """Log that the server is closing a connection, for a cause such as an error code."""
        self.log.warn(cause, "closed %s: %s", client.name, cause)
