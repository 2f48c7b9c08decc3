"""The console's pages, and the routes that feed them."""

import asyncio
from collections.abc import Sequence

from fastapi import APIRouter

from app.control.loop import Control
from app.metrics.cells import Sheet
from app.settings import Settings


def console_pages() -> APIRouter:
    """`/console` and its assets, which need no token."""
    return APIRouter()


def console_api(control: Control, sheets: Sequence[Sheet], settings: Settings) -> APIRouter:
    """Mounted under `/api/v1`, behind the tokens."""
    return APIRouter()


async def run_console(
    control: Control, sheets: Sequence[Sheet], settings: Settings, worker_number: int
) -> None:
    """A task of each worker. The worker ends if it returns."""
    await asyncio.Event().wait()
