"""The viewer's server. EEG is personal data, so it answers only the holder of its token.

It has two routes: the page, which carries all its scripts, and the page's websocket. The token
stays in the address, since a browser would send a cookie to every other port of the machine.
"""

import asyncio
import html
import logging
import os
import re
import secrets
import socket
import sys
import tempfile
import threading
import traceback
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.web import OutputTransform, RequestHandler

from rqagpu.errors import InputError

_ADDRESS = "127.0.0.1"
# With any port, as a tunnel's near end has one of its own.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_ROUTES = ("/", "/ws")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
        "img-src data: blob:; connect-src 'self'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class _Refusal(RequestHandler):
    def initialize(self, status: int, words: str) -> None:
        self.status, self.words = status, words

    def prepare(self) -> None:
        self.set_status(self.status)
        self.set_header("Content-Type", "text/plain")
        self.finish(self.words)


class _WithHeaders(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(_HEADERS)
        return status_code, headers, chunk


class _Guarded(BokehTornado):
    """Judges each request before Bokeh sees it, so that none of Bokeh's other routes is open."""

    def __init__(self, fill: Callable[[Document], None], token: str) -> None:
        # Bokeh's list of origins cannot name a tunnel's port; `find_handler` checks them.
        super().__init__(
            fill, extra_websocket_origins=["*"], include_headers=[], include_cookies=[]
        )
        self._token = token.encode()
        self.add_transform(_WithHeaders)

    def find_handler(self, request: HTTPServerRequest, **keywords: Any) -> Any:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        token = request.query_arguments.get("token", [b""])[0]
        if not _OWN_HOST.fullmatch(host) or origin not in (None, f"http://{host}"):
            status, words = 403, "The viewer answers only its own page, at 127.0.0.1 or localhost."
        elif not secrets.compare_digest(token, self._token):
            status, words = (
                403,
                "Open the whole address that `rqagpu view` printed, with its token.",
            )
        elif request.path not in _ROUTES:
            status, words = 404, "The viewer has no such page."
        else:
            return super().find_handler(request, **keywords)
        return self.get_handler_delegate(request, _Refusal, {"status": status, "words": words})

    def resources(self, absolute_url: Any = None) -> Resources:
        return Resources(mode="inline", components=["bokeh", "bokeh-widgets", "bokeh-tables"])

    def log_request(self, handler: RequestHandler) -> None:
        """Nothing is logged, since an address holds the token."""


def serve(
    fill: Callable[[Document], None], port: int, announce: Callable[[str], None], *, browser: bool
) -> None:
    """Serve until Ctrl-C. `fill` builds each page, and `announce` is given the address."""
    # Only its owner can read this folder.
    with tempfile.TemporaryDirectory(prefix="rqagpu-view-") as folder, suppress(KeyboardInterrupt):

        async def listen() -> None:
            address = _start(fill, port)
            announce(address)
            if browser:
                _open_browser(address, Path(folder))
            await asyncio.Event().wait()

        asyncio.run(listen())


def _start(fill: Callable[[Document], None], port: int) -> str:
    try:
        listener = socket.create_server((_ADDRESS, port))
    except OSError as error:
        raise InputError(
            f"The viewer cannot listen on port {port}: {os.strerror(error.errno or 0)}. Give "
            "another with --port, or leave that out to take a free one."
        ) from error
    # Bokeh warns when a tab is closed at the wrong moment, which is no fault.
    logging.getLogger("bokeh.server.views.ws").setLevel(logging.ERROR)
    logging.getLogger("tornado.application").addFilter(_is_a_fault)
    token = secrets.token_hex(24)
    application = _Guarded(fill, token)
    application.initialize(IOLoop.current())
    listener.setblocking(False)
    HTTPServer(application).add_socket(listener)
    application.start()
    return f"http://{_ADDRESS}:{listener.getsockname()[1]}/?token={token}"


def _is_a_fault(record: logging.LogRecord) -> bool:
    """Bokeh fails an assertion when it handles a message of a tab that has just been closed."""
    if not record.exc_info or record.exc_info[0] is not AssertionError:
        return True
    frames = traceback.extract_tb(record.exc_info[2])
    return not any(Path(one.filename).match("bokeh/server/connection.py") for one in frames[-1:])


def _open_browser(address: str, folder: Path) -> None:
    """By way of a file, since every user of the machine can read a browser's arguments."""
    has_screen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if sys.platform == "linux" and not has_screen:
        return  # A browser for the terminal would take it over, and could not show the page.
    page = folder / "open.html"
    page.write_text(
        f'<meta http-equiv="refresh" content="0;url={html.escape(address)}">', encoding="utf-8"
    )
    threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
