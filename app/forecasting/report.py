"""Writes a forecast as one HTML file that needs no network."""

import html
from pathlib import Path
from typing import Any

import numpy as np

from app.analysis.html_report import html_table, write_page
from app.forecasting import text_report
from app.forecasting.build import BuiltForecast
from bidder_core.forecast.curves import EVENTS, IMPRESSIONS, SPEND, Auctions, Response
from bidder_core.forecast.gmm import Mixture, MixtureResponse, fit_mixture
from bidder_core.jit.decorators import Array

_BARS = 80
_NUDGE = 0.002
_LEAST_EVENT_SHARE = 1e-4
"""A smaller share of the events has no cost worth drawing."""


def _rates(auctions: Auctions, mixture: Mixture) -> dict[str, Any]:
    """Return a histogram of the event rates, beside the mixture that is fitted to them."""
    rates = auctions.bid_rates
    edges = np.linspace(0, 1.1 * (np.quantile(rates, 0.99) or rates.max()), _BARS + 1)
    counts, _ = np.histogram(rates, edges, weights=auctions.weights)
    return {
        "middles": (edges[1:] + edges[:-1]) / 2,
        "logged": counts / auctions.weights.sum(),
        "fitted": -np.diff(mixture.above(edges)[0]),
        "components": len(mixture.weights),
    }


def _curves(response: Response, controls: Array) -> dict[str, Array]:
    """Return each figure that the report charts, at each control."""
    curve = response.at(controls)
    spend, events = curve.figures[SPEND], curve.figures[EVENTS]
    below, above = (response.at(controls * (1 + n)).figures[SPEND] for n in (-_NUDGE, _NUDGE))
    has_cost = events > _LEAST_EVENT_SHARE * events[-1]
    return {
        "impressions": curve.figures[IMPRESSIONS],
        "spend": spend,
        "events": events,
        "cost_per_event": np.divide(spend, events, out=np.full(len(spend), np.nan), where=has_cost),
        "plant_gain": curve.plant_gains,
        "difference": (above - below) / (2 * _NUDGE * controls),
    }


def write_report(path: Path, built: BuiltForecast) -> None:
    """Write the forecast's summary, table and charts to an HTML file."""
    forecast, table, evidence, response = built
    top, marks = evidence.top_control, (forecast.expected.control, forecast.largest_budget.control)
    low, high = table.span(top)
    inside = [mark for mark in marks if 0 < mark < top]
    controls = np.geomspace(min([low, *inside]) / 1.1, max([high, *inside]) * 1.1, 161)
    mixture = fit_mixture(evidence.auctions)
    responses = {forecast.method: response} | {"joint": evidence.repriced}
    if evidence.bid:
        responses["gmm"] = MixtureResponse(evidence.auctions, evidence.bid, mixture)
    data = {
        "forecast": forecast.model_dump(mode="json"),
        "rates": _rates(evidence.auctions, mixture),
        "controls": controls,
        "methods": {name: _curves(each, controls) for name, each in responses.items()},
    }
    subject = "" if forecast.line_item_id is None else f"line item {forecast.line_item_id}"
    write_page(
        path,
        "app.forecasting",
        f"Forecast for {', '.join(filter(None, (subject, forecast.name)))}",
        data,
        summary="".join(f"<p>{html.escape(text)}</p>" for text in forecast.summary),
        notes="".join(f"<li>{html.escape(text)}</li>" for text in forecast.notes),
        table=html_table(text_report.curve_table(forecast)),
    )
