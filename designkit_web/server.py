"""The server: one socket on loopback, the gate, and the page behind it."""

import asyncio
import os
import secrets
import socket
import threading
import webbrowser
from contextlib import suppress

import click
import uvicorn
from fastapi import FastAPI
from nicegui import app, ui
from starlette.formparsers import MultiPartParser

from designkit import file_limits
from designkit.errors import InputError
from designkit_web.gate import Gate
from designkit_web.views.page import ICON, build_page
from designkit_web.workbench import Workbench

_LOOPBACK = "127.0.0.1"


def serve(workbench: Workbench, port: int, *, browse: bool) -> None:
    """Run until Ctrl-C."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"port {port} cannot be used ({reason}). Leave out --port.") from None
    port, secret = listener.getsockname()[1], secrets.token_urlsafe(24)
    address = f"http://{_LOOPBACK}:{port}/{secret}/"
    # A larger upload would be spooled to the system's folder for temporary files.
    MultiPartParser.spool_max_size = 2 * file_limits.FILE_BYTES

    @ui.page("/", response_timeout=30)
    def page() -> None:
        build_page(workbench)

    def announce() -> None:
        click.echo(f"{address}\nOpen this address in a browser. Ctrl-C stops the server.")
        if browse:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    app.on_startup(workbench.start)
    app.on_startup(announce)
    app.on_shutdown(workbench.close)
    root = FastAPI(openapi_url=None)
    ui.run_with(
        root,
        mount_path=f"/{secret}",
        title="designkit",
        favicon=ICON,
        language="en-US",
        tailwind=False,
        reconnect_timeout=30,
        binding_refresh_interval=None,
        gzip_middleware_factory=None,
        show_welcome_message=False,
    )
    config = uvicorn.Config(
        Gate(root, secret, port),
        log_level="warning",
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    with listener, suppress(KeyboardInterrupt):
        asyncio.run(uvicorn.Server(config).serve([listener]))
