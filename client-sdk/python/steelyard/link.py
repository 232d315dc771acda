"""The connection to the coordinator. It has a thread of its own, so that heartbeats go on while the caller trains."""

import asyncio
import contextlib
import logging
import queue
import random
import secrets
import threading
import time
from collections.abc import Callable
from urllib.parse import urlsplit

import aiohttp
import socketio

from .codec import decode
from .errors import RefusedError, SteelyardError, printable
from .messages import Fields, read_refusal
from .transfers import Download, Receiver, Sender, Upload

MAX_BACKOFF_SECONDS = 10.0
CONNECT_SECONDS = 20

log = logging.getLogger("steelyard")

OnProgress = Callable[[str, int, int], None]


class Connection:
    """One socket. Any thread may call `send`. What is sent after the socket has ended is dropped."""

    def __init__(self, held: dict[str, Download], on_progress: OnProgress) -> None:
        self._loop = asyncio.get_running_loop()
        self._on_progress = on_progress
        self.outbox: asyncio.Queue[tuple[str, object]] = asyncio.Queue()
        self._receiver = Receiver(self._send_frame, held)
        self._sender: Sender | None = None
        self._whole_bytes = 0

    def send(self, message: bytes | Upload) -> None:
        self._loop.call_soon_threadsafe(self._send, message)

    def _send(self, message: bytes | Upload) -> None:
        if isinstance(message, bytes):
            self.outbox.put_nowait(("message", message))
        elif self._sender is not None and len(message.data) > self._whole_bytes:
            self._sender.start(message)
        else:
            self._send(message.data)

    def _send_frame(self, frame: dict[str, object]) -> None:
        self.outbox.put_nowait(("transfer", frame))

    def receive_frame(self, frame: Fields) -> bytearray | None:
        """Returns a message once it is whole."""
        kind = frame.get("type", str)
        if kind == "limits":
            self._sender = Sender(self._send_frame, frame.number("delayMs") / 1000)
            self._whole_bytes = frame.get("wholeBytes", int)
        elif kind == "ack":
            if self._sender and (progress := self._sender.acknowledge(frame, time.monotonic())):
                self._on_progress("upload", *progress)
        elif download := self._receiver.receive(frame):
            self._on_progress("download", len(download.data), download.size)
            return download.data if len(download.data) == download.size else None
        return None


class Link:
    """Connects again after every break. `inbox` gets each message with its connection, or a fatal error."""

    def __init__(
        self, url: str, credentials: Callable[[], dict[str, object]], connect_timeout: float, on_progress: OnProgress
    ) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https", "ws", "wss") or not parts.netloc:
            raise SteelyardError(f"{url!r} is not a coordinator's address, such as http://127.0.0.1:8080.")
        self._origin = f"{parts.scheme}://{parts.netloc}"
        self._path = f"{parts.path.rstrip('/').removesuffix('/join')}/socket.io"
        self._route = secrets.token_hex(8)
        self._credentials = credentials
        self._deadline: float | None = time.monotonic() + connect_timeout
        self._on_progress = on_progress
        self._held: dict[str, Download] = {}
        self.inbox: queue.Queue[tuple[Connection, Fields] | Exception] = queue.Queue()
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._stay_connected())
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="steelyard", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Says goodbye, so that the coordinator does not wait for this client."""
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._closing.set()
        self._thread.join(CONNECT_SECONDS)

    def _run(self) -> None:
        try:
            self._loop.run_until_complete(self._task)
        except asyncio.CancelledError:
            pass
        except Exception as error:
            self.inbox.put(error)
        # The caller may still send on an old connection, which needs an open loop.
        self._closing.wait()
        if pending := asyncio.all_tasks(self._loop):
            for task in pending:
                task.cancel()
            self._loop.run_until_complete(asyncio.wait(pending, timeout=1))
        self._loop.close()

    async def _stay_connected(self) -> None:
        failures = 0
        while True:
            was_admitted, reason = await self._connect()
            if was_admitted:
                failures, self._deadline = 0, None
            if self._deadline is not None and time.monotonic() > self._deadline:
                raise SteelyardError(f"No coordinator answers at {self._origin}: {reason}")
            if failures == 0:
                log.warning("No connection to %s: %s Trying again.", self._origin, reason)
            failures += 1
            await asyncio.sleep(random.uniform(0.5, 1) * min(0.1 * 2 ** min(failures, 10), MAX_BACKOFF_SECONDS))

    async def _connect(self) -> tuple[bool, str]:
        """Lasts as long as one socket. Returns whether the client was admitted, and why the socket ended."""
        # The threaded client hands each event to a new thread, which loses their order.
        socket = socketio.AsyncClient(
            reconnection=False, handle_sigint=False, websocket_extra_options={"max_msg_size": 0}
        )
        connection = Connection(self._held, self._on_progress)
        ended: asyncio.Future[Exception | None] = self._loop.create_future()

        def end(error: Exception | None = None) -> None:
            if not ended.done():
                ended.set_result(error)

        def on(event: str, handle: Callable[[object], None]) -> None:
            def guarded(data: object = None) -> None:
                try:
                    handle(data)
                except Exception as error:
                    end(error)

            socket.on(event, guarded)

        def on_message(data: object) -> None:
            message = Fields(decode(data))
            if message.get("type", str) == "dismissed":
                raise read_refusal(message.part("refusal"))
            self.inbox.put((connection, message))

        def on_frame(frame: object) -> None:
            if (whole := connection.receive_frame(Fields(frame, "transfer"))) is not None:
                on_message(whole)

        def on_refusal(data: object) -> None:
            if isinstance(data, dict) and "data" in data:
                raise read_refusal(Fields(data["data"], "refusal"))

        async def send_all() -> None:
            with contextlib.suppress(socketio.exceptions.SocketIOError):
                while True:
                    await socket.emit(*await connection.outbox.get())

        on("message", on_message)
        on("transfer", on_frame)
        on("connect_error", on_refusal)
        on("disconnect", lambda _: end())
        sending: asyncio.Task[None] | None = None
        try:
            await socket.connect(
                f"{self._origin}?route={self._route}",
                auth=self._credentials(),
                transports=["websocket"],
                socketio_path=self._path,
                wait_timeout=CONNECT_SECONDS,
            )
            sending = asyncio.create_task(send_all())
            error = await ended
        except socketio.exceptions.ConnectionError as failure:
            error = (ended.done() and ended.result()) or ConnectionError(_cause(failure))
        finally:
            if sending:
                sending.cancel()
            await socket.disconnect()
        if error is None or isinstance(error, ConnectionError) or (isinstance(error, RefusedError) and error.retry):
            return sending is not None, printable(str(error or "The connection broke."))
        raise error


def _cause(failure: BaseException) -> str:
    """python-socketio says "Connection error", whether for a closed port, an untrusted certificate or a wrong path."""
    cause: BaseException | None = failure
    while cause is not None and not isinstance(cause, aiohttp.ClientError):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, aiohttp.ClientResponseError):
        return f"The address answers with HTTP status {cause.status}."
    return f"{str(cause or failure).rstrip('.')}."
