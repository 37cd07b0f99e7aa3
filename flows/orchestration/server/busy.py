"""Requests that find the database busy are tried again, instead of being answered with 503.

SQLite refuses at once a transaction that has read, and then writes after another did. Creating a
run is such a transaction. Prefect's Python client would retry it, but its UI and scripts do not.
"""

import asyncio
import random

from prefect.server.api.server import is_client_retryable_exception
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4)
"""The longest wait in seconds before each further try. Each is random, to part the rivals."""


class RetryWhenBusy:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        try:
            request = {"type": "http.request", "body": await Request(scope, receive).body()}
        except ClientDisconnect:
            return None
        unread: list[Message] = []
        answered = False

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        async def answer(message: Message) -> None:
            nonlocal answered
            answered = True
            await send(message)

        for pause in (*_PAUSES, None):
            unread[:] = [request]
            try:
                return await self._app(dict(scope), replay, answer)
            except Exception as error:
                if answered or pause is None or not is_client_retryable_exception(error):
                    raise
            await asyncio.sleep(random.uniform(0, pause))
        return None
