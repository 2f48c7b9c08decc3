"""The routes of forecasts."""

import asyncio

from fastapi import APIRouter

from app.control.loop import Control
from app.settings import Settings


def forecast_api(control: Control, settings: Settings) -> APIRouter:
    """Mounted under `/api/v1`, behind the tokens."""
    return APIRouter()


async def run_forecasts(control: Control) -> None:
    """A task of each worker. The worker ends if it returns."""
    await asyncio.Event().wait()
