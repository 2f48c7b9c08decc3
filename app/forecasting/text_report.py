"""A forecast in plain words, and as tables, on the terminal and in a report alike."""

import math
from datetime import UTC, datetime

from app.common.types import TextTable
from app.forecasting.schemas import (
    Forecast,
    Interval,
    LineItemForecast,
    Outcome,
    Score,
    TrafficMatch,
)

VIEW = "view"


def number(value: float | None) -> str:
    """Format a number to three digits, since a forecast knows no more."""
    if value is None:
        return "-"
    if value < 1e-6:
        return "0"
    decimals = 2 - math.floor(math.log10(float(f"{value:.3g}")))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def time_of(seconds: float) -> str:
    """Format a time to the minute."""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M} UTC"


def _given(value: float) -> str:
    """Format a number that the user gave, without rounding it to three digits."""
    return (
        f"{value:,.6f}".rstrip("0").rstrip(".")
        if value < 1
        else f"{value:,.2f}".removesuffix(".00")
    )


def _range(interval: Interval | None, scale: float = 1) -> str:
    return " to ".join(number(scale * end) for end in interval) if interval else "-"


def _money(forecast: Forecast, text: str) -> str:
    return f"{text} {forecast.currency}".strip()


def _delivery(forecast: Forecast) -> str:
    """Say what the line item should win and spend."""
    expected, budget, is_log = forecast.expected, forecast.budget, forecast.line_item_id is None
    control = f"{'control' if is_log else 'multiplier'} of {number(expected.control)}"
    subject = "a line item" if is_log else f"line item {forecast.line_item_id}"
    period = "" if is_log else " a day"
    wins = (
        f"{subject} should win about {number(expected.impressions)} impressions{period}"
        f" ({_range(expected.intervals.impressions)})"
    )
    spend = f"{_money(forecast, number(expected.spend))} ({_range(expected.intervals.spend)})"
    if budget is None:
        return f"At a {control}, {wins} and spend {spend}."
    start = f"At a budget of {_money(forecast, _given(budget))}, {wins}"
    if expected.spend < 0.999 * budget:
        causes = {"budget": "its impression budget", "goal": "its goal"}
        cause = causes.get(expected.limit, "supply")
        return f"{start}, but {cause} lets it spend only {spend}, at a {control}."
    return f"{start} and spend it all, at a {control}."


def _events(forecast: Forecast, outcome: Outcome) -> str:
    """Say how many events an outcome brings, and at what cost."""
    if outcome.cost_per_event is None:
        return f"no {forecast.event}s"
    scale, unit = (1000, "a thousand") if forecast.event == VIEW else (1, "each")
    cost = _money(forecast, number(scale * outcome.cost_per_event))
    return (
        f"about {number(outcome.events)} {forecast.event}s, at {cost} {unit}"
        f" ({_range(outcome.intervals.cost_per_event, scale)})"
    )


def _headroom(forecast: Forecast) -> str:
    """Say how large the budget could be while the goal is still met."""
    largest = forecast.largest_budget
    amount = f"about {_money(forecast, number(largest.spend))} ({_range(largest.intervals.spend)})"
    if forecast.goal is None:
        return f"It has no goal for the cost of an event. The most that it can spend is {amount}."
    if largest.limit == "goal" and largest.cost_per_event is None:
        return "No budget is expected to meet the goal."
    cause = {
        "multiplier": f" Its highest multiplier, {largest.control:g}, cannot spend more.",
        "supply": " That buys every auction.",
    }
    return (
        f"The largest budget that still meets the goal is {amount}, for"
        f" {_events(forecast, largest)}.{cause.get(largest.limit, '')}"
    )


def summary(forecast: Forecast) -> list[str]:
    """Return the forecast as three short paragraphs."""
    scale = 1000 if forecast.event == VIEW else 1
    goal = f", against a goal of {_given(scale * forecast.goal)}" if forecast.goal else ""
    events = f"That brings {_events(forecast, forecast.expected)}{goal}."
    if forecast.conversion_value and forecast.goal and forecast.expected.cost_per_event:
        value, cost = forecast.conversion_value, forecast.expected.cost_per_event
        events = (
            f"That brings {_events(forecast, forecast.expected)}. At a mean value of"
            f" {number(value)}, the return on spend is {number(value / cost)}, against a goal of"
            f" {_given(value / forecast.goal)}."
        )
    return [_delivery(forecast), events, _headroom(forecast)]


def basis(forecast: Forecast) -> str:
    """Say what data the forecast rests on."""
    source = f"From {forecast.rows:,} auctions by the method {forecast.method}"
    if forecast.start is None:
        return f"{source}, for a period with as many. Ranges are 90% intervals."
    return (
        f"{source}, for the 24 hours from {forecast.start:%Y-%m-%d %H:%M} UTC, with about"
        f" {number(forecast.available_impressions)} impressions"
        " available. Ranges are 90% intervals."
        f" {forecast.imputed_share:.0%} of the spend rests on"
        " prices that the exchange did not tell."
    )


def matched(traffic: TrafficMatch) -> str:
    """Say how much of the sampled traffic a line item matches, and what most stops the rest."""
    causes = [f"{name} {share:.1%}" for name, share in traffic.unmatched_shares.items()]
    return (
        f"It matches {number(100 * traffic.matched_share)}% of all traffic"
        f" ({_range(traffic.matched_share_interval, 100)}), in {traffic.rows:,} impressions that"
        f" were sampled from {time_of(traffic.start.timestamp())} to"
        f" {time_of(traffic.end.timestamp())}."
    ) + (f" The rest is lost to {', '.join(causes[:4])}." if causes else "")


def curve_table(forecast: Forecast) -> TextTable:
    """Return a table with a row for each control of the curve."""
    head = ["control", "impressions", "spend", "spend's range", f"{forecast.event}s"]
    rows = [
        [
            f"{point.control:.4g}",
            *(number(point.impressions), number(point.spend), _range(intervals.spend)),
            *map(number, (point.events, point.cost_per_event, point.plant_gain)),
        ]
        for point, intervals in zip(forecast.curve, forecast.curve_intervals, strict=True)
    ]
    return [[*head, f"cost per {forecast.event}", "plant gain"], *rows]


def overview_table(results: list[LineItemForecast]) -> TextTable:
    """Return a table with a row for each line item that has a forecast."""
    head = ["line item", "budget", "multiplier", "impressions", "spend", "per event", "goal"]
    table = [[*head, "largest budget", "its range", "last score"]]
    for result in results:
        if forecast := result.forecast:
            expected, largest = forecast.expected, forecast.largest_budget
            figures = (
                *(forecast.budget, expected.control, expected.impressions, expected.spend),
                *(expected.cost_per_event, forecast.goal, largest.spend),
            )
            score = result.scores[0].spend_ratio if result.scores else None
            cells = [*map(number, figures), _range(largest.intervals.spend), number(score)]
            table.append([str(result.line_item_id), *cells])
    return table


def scored(score: Score) -> str:
    """Say how an earlier forecast compared with what was delivered."""
    return (
        f"At the multipliers then used, the forecast from {score.start:%Y-%m-%d %H:%M} UTC was"
        f" {number(score.forecast_impressions)} impressions for {number(score.forecast_spend)}."
        f" It delivered {number(score.impressions)} for {number(score.spend)}."
    )


def accuracy(figure: str, ratios: dict[str, float]) -> str:
    """Say how accurate the last forecasts were. `ratios` are from `accuracy.distribution`."""
    return (
        "The last forecasts' {figure}, over the actual, for {line_items:,} line items: 90% from"
        " {p5:.2f} to {p95:.2f}, half from {p25:.2f} to {p75:.2f},"
        " and {close:.0%} within 0.8 to 1.25."
    ).format(figure=figure, **ratios)
