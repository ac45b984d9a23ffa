"""A request's body, piece by piece, from a client that may be slow or gone."""

import asyncio
from contextlib import suppress

from starlette.requests import Request

from drengine.model.errors import BadRequestError

_DISCARD_PATIENCE_S = 1.0


class Body:
    def __init__(self, request: Request, patience_s: float) -> None:
        self._request, self._patience_s = request, patience_s
        self._has_more = True
        self.declared_bytes = int(request.headers.get("content-length", 0))
        self.received_bytes = 0

    async def next_piece(self) -> bytes:
        """Empty at the end."""
        while self._has_more:
            try:
                async with asyncio.timeout(self._patience_s):
                    message = await self._request.receive()
            except TimeoutError:
                self._has_more = False
                raise BadRequestError(
                    f"the request stalled for {self._patience_s:g} s after "
                    f"{self.received_bytes} bytes"
                ) from None
            self._has_more = message.get("more_body", False)
            if message["type"] == "http.disconnect":
                raise BadRequestError("the client went away before its request was complete")
            if piece := message.get("body"):
                self.received_bytes += len(piece)
                return bytes(piece)
        return b""

    async def discard_the_rest(self) -> None:
        """Most clients read no answer until they have sent everything, and would see a reset."""
        with suppress(BadRequestError, TimeoutError):
            async with asyncio.timeout(self._patience_s):
                self._patience_s = min(self._patience_s, _DISCARD_PATIENCE_S)
                while await self.next_piece():
                    pass
