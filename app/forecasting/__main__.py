"""The process that answers one of the admin API's questions about a draft, so that no worker does.

A DraftQuery comes as JSON on standard input, and a DraftReply goes back on standard output.
"""

import sys
from contextlib import closing

from app.analysis.queries import reading_logs
from app.catalog.load.source_files import JsonDocument
from app.catalog_service.protocol import RefusedError
from app.common.atomic_files import StoredFormatError
from app.common.cpu_yield import become_background_process
from app.common.text_files import InputError
from app.forecasting.build import NoForecastError, Question
from app.forecasting.drafts import Draft, UnknownLineItemError, catalog_with, stored_entries
from app.forecasting.dry_runs import Node
from app.forecasting.from_traffic import forecast_from_traffic
from app.forecasting.schemas import DraftQuery, DraftReply, TrafficForecast
from app.ledger.connect import open_ledger
from app.ledger.protocol import LedgerError


def _draft_of(query: DraftQuery) -> Draft:
    """Parse the call's body. A change may have none. Raises RefusedError."""
    is_unchanged = query.line_item_id is not None and not query.body.strip()
    try:
        data = {} if is_unchanged else JsonDocument("body", query.body).data
    except InputError as error:
        raise RefusedError.because_of(error.diagnostics, 400) from None
    if not isinstance(data, dict):
        raise RefusedError(422, "the body must be a JSON object")
    return Draft(data, query.line_item_id)


def _answer(query: DraftQuery) -> TrafficForecast:
    """Forecast the draft. Raises RefusedError."""
    draft, question = _draft_of(query), Question(controls=query.controls, budget=query.budget)
    try:
        with closing(open_ledger(query.ledger, query.data_dir)) as ledger:
            catalog, line_item_id = catalog_with(draft, stored_entries(ledger))
            node = Node(query.data_dir, ledger, query.learns)
            with reading_logs(query.data_dir) as logs:
                logs.execute("SET threads = 1")
                return forecast_from_traffic(
                    catalog, line_item_id, logs, node, question, query.rows
                ).public
    except NoForecastError as error:
        return TrafficForecast(line_item_id=line_item_id, traffic=None, problem=str(error))
    except UnknownLineItemError as error:
        raise RefusedError(404, str(error)) from None
    except InputError as error:
        raise RefusedError.because_of(error.diagnostics) from None
    except (LedgerError, StoredFormatError, OSError) as error:
        raise RefusedError(503, f"no forecast can be made: {error}") from None


def main() -> None:
    """Answer the one query."""
    become_background_process()
    query = DraftQuery.model_validate_json(sys.stdin.buffer.read())
    try:
        reply = DraftReply(answer=_answer(query))
    except RefusedError as refusal:
        reply = DraftReply(status=refusal.status, detail=refusal.detail, faults=[*refusal.faults])
    sys.stdout.buffer.write(reply.model_dump_json().encode())


if __name__ == "__main__":
    main()
