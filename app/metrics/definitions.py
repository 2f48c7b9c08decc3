"""Every metric. The collector and the docs' table follow from this list."""

from typing import Literal, NamedTuple

LATENCY_BUCKETS = (
    *(25e-6, 50e-6, 100e-6, 250e-6, 500e-6),
    *(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, float("inf")),
)


class Metric(NamedTuple):
    name: str
    kind: Literal["counter", "gauge", "histogram"]
    labels: tuple[str, ...]
    help: str


METRICS: list[Metric] = []


def _declare(name: str, labels: str, meaning: str) -> str:
    """Add a metric to METRICS and return its full name. The name's ending decides its kind."""
    kind: Literal["counter", "gauge", "histogram"] = (
        "counter" if name.endswith("_total") else "gauge"
    )
    if name.endswith("_duration_seconds"):
        kind = "histogram"
    METRICS.append(Metric(f"bidder_{name}", kind, tuple(labels.split()), meaning))
    return METRICS[-1].name


REQUESTS = _declare("requests_total", "exchange outcome", "Bid requests.")
LATENCY = _declare(
    "request_duration_seconds", "", "The time taken to answer a well-formed bid request."
)
NO_BIDS = _declare("no_bids_total", "reason", "Bid requests that got no bid.")
BIDS = _declare("bids_total", "line_item", "Bids sent.")
WINS = _declare("wins_total", "line_item", "Billing events booked.")
SPEND = _declare("spend_total", "line_item", "Revenue booked, in the account currency.")
MEDIA_COST = _declare(
    "media_cost_total", "line_item", "Media cost booked, in the account currency."
)
MULTIPLIER = _declare("pacing_multiplier", "line_item", "The pacing multiplier.")
BUDGET = _declare("budget", "line_item", "The smaller of the daily and lifetime money budgets.")
BUDGET_LEFT = _declare("budget_left", "line_item", "What the tighter money budget has left.")
ADVERTISER_BUDGET = _declare(
    "advertiser_budget", "advertiser", "The smaller of the advertiser's money budgets."
)
ADVERTISER_BUDGET_LEFT = _declare(
    "advertiser_budget_left", "advertiser", "What the advertiser's tighter money budget has left."
)
OVERSPEND = _declare("overspend", "line_item", "The revenue booked beyond a money budget.")
ADVERTISER_OVERSPEND = _declare(
    "advertiser_overspend", "advertiser", "The revenue booked beyond an advertiser's money budget."
)
EXPOSURE = _declare("exposure", "line_item", "A cautious estimate of what may still be charged.")
ADVERTISER_EXPOSURE = _declare(
    "advertiser_exposure", "advertiser", "The exposure of all the advertiser's line items."
)
ORDER_BUDGET = _declare(
    "insertion_order_budget", "insertion_order", "The smaller of the order's money budgets."
)
ORDER_BUDGET_LEFT = _declare(
    "insertion_order_budget_left", "insertion_order", "What its tighter money budget has left."
)
ORDER_OVERSPEND = _declare(
    "insertion_order_overspend", "insertion_order", "The revenue booked beyond its money budget."
)
ORDER_EXPOSURE = _declare(
    "insertion_order_exposure", "insertion_order", "The exposure of the bids made under it."
)
ORDER_MULTIPLIER = _declare(
    "insertion_order_pacing_multiplier",
    "insertion_order",
    "The limit that its pacing puts on its line items' multipliers.",
)
ORDER_PLAN_DUE = _declare(
    "insertion_order_plan_due_ratio",
    "insertion_order",
    "The share of today's plan that is due by now.",
)
ORDER_PLAN_DELIVERED = _declare(
    "insertion_order_plan_delivered_ratio",
    "insertion_order",
    "The share of today's plan that has been delivered.",
)
UNBILLED_WINS = _declare(
    "unbilled_wins", "line_item", "The charge of the known wins that wait for their bills."
)
OVERDUE_WINS = _declare(
    "overdue_wins", "line_item", "Wins past their usual delay, on supply that has stopped billing."
)
BILLING_DELAY = _declare(
    "billing_delay_seconds", "line_item", "The mean time from bid to bill, over the latest bills."
)
PLAN_BUDGET = _declare("plan_budget", "line_item", "The money that today's plan spends in all.")
PLAN_DUE = _declare("plan_due_ratio", "line_item", "The share of today's plan that is due by now.")
PLAN_DELIVERED = _declare(
    "plan_delivered_ratio", "line_item", "The share of today's plan that has been delivered."
)
IN_FLIGHT = _declare("bids_in_flight", "", "Bids that are holding budget.")
NOTICES = _declare("notices_total", "kind result", "Notices, tracking calls and conversions.")
ODDITIES = _declare(
    "notice_oddities_total", "oddity", "Notices that were booked despite an anomaly."
)
BROWSER_CALLS = _declare("browser_calls_total", "route result", "Syncs, pixels and opt-outs.")
SYNCS = _declare("syncs_total", "exchange", "Browsers that were sent to an exchange with their id.")
MEMBERSHIP_CHANGES = _declare(
    "membership_changes_total", "result", "Changes to segments, from pixels and the admin API."
)
USER_RECORDS = _declare(
    "user_records", "feed", "The ledger's `memberships` and `privacy_requests`, for all nodes."
)
ERASURES_PENDING = _declare(
    "erasures_pending", "", "Erasures that this node has yet to carry out in the stored data."
)
LOOP_AGE = _declare(
    "control_loop_age_seconds", "", "The longest time since any worker's control loop ran."
)
LEDGER_LAG = _declare(
    "ledger_lag_seconds", "", "The longest time since any worker caught up with the ledger."
)
LEDGER_FAILING = _declare("ledger_failing", "cause", "Workers whose last ledger call failed.")
LEDGER_CALLS = _declare("ledger_calls_total", "operation result", "Calls to the ledger.")
UNBOOKED = _declare("unbooked_notices", "", "Notices that wait in memory for the ledger.")
CATALOG_REFUSED = _declare("catalog_refused", "", "Workers that refused the latest catalog.")
RELOADS = _declare("catalog_reloads_total", "result", "Catalog reloads, counted by each worker.")
WORKER_STARTS = _declare(
    "worker_starts_total", "", "Workers started. More than `--workers` means that some died."
)
CONNECTIONS_CUT = _declare("connections_cut_total", "cause", "Connections closed for a limit.")
STOPPED = _declare("stopped", "", "Workers that the stop switch has halted.")
CATALOG_VERSION = _declare("catalog_version", "worker", "The catalog version that it serves.")
PREDICTION_LEARNING = _declare(
    "learning", "line_item", "1 while the prediction that it relies on is learning."
)
LOG_ROWS = _declare(
    "log_rows_total", "table result", "Rows of the Parquet logs, written or dropped."
)

ProcessRole = Literal["worker", "catalog_service", "log_writer", "metrics_collector"]
"""The values of the label `process`. The catalog service is reported with worker 0."""
PROCESS_ID = "process_id"
"""This series is never exposed. It tells the collector which processes to look up in /proc."""
for _name, _meaning in (
    ("cpu_seconds_total", "User and system CPU time that the process has used."),
    ("resident_memory_bytes", "Resident memory, with the pages that processes share."),
    ("virtual_memory_bytes", "Virtual memory."),
    ("open_fds", "Open files and sockets."),
    ("max_fds", "The limit on open files and sockets."),
    ("start_time_seconds", "When the process started, in Unix time."),
):
    _declare(f"process_{_name}", "process worker", _meaning)

AGES = (LOOP_AGE, LEDGER_LAG)
"""Each worker stores a time in these, and the oldest gives the age. Other metrics are summed."""
