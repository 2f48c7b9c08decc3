"""The time and memory of `bidder forecast`, on made-up logs of growing size.

python -m loadtest.forecast_scale [--rows N]... [--part NAME]...
"""

import argparse
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import orjson
import psutil

from app.analysis.queries import reading_logs
from app.engine.serving.catalog import prepare_catalog
from app.forecasting.build import Question
from app.forecasting.from_own_logs import forecast_line_item
from app.forecasting.line_item_inputs import line_item_inputs
from app.forecasting.log_samples import Wanted, read_samples
from app.logs.schema import AVAILABLE, EVENTS, table_folder
from app.simulation.simulated_worker import START
from bidder_core.units import DAY_SECONDS
from loadtest.competition import competition
from loadtest.forecast_bench import METHODS

ROWS_AN_ITEM = 10_000
PARTS = ("loaded", "all", "one", "csv", "parquet")

_NORMAL = "sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())"
_AUCTIONS = f"""
    SELECT 0.002 * exp(0.5 * {_NORMAL}) AS pctr, round(3 * exp(0.7 * {_NORMAL}), 2) AS market_price
    FROM range($rows)"""
_HOUR = f"""
    CREATE OR REPLACE TABLE hour AS
    SELECT *, 2000 * pctr AS value, 0.6 * value / 1.15 AS bid,
        greatest(bid, rival) * if(is_first, 0.7, 1) AS sent
    FROM (
        SELECT *, to_timestamp($start + 3600 * random()) AS time, random() < 0.5 AS is_first,
            (row_number() OVER ()) % $items AS line_item_id, left(md5(random()::TEXT), 24) AS id,
            2 * exp(0.5 * {_NORMAL}) AS rival
        FROM ({_AUCTIONS}))"""
_TABLES = {
    AVAILABLE: """
        SELECT time, line_item_id, 'default' AS exchange, 0.0::DOUBLE AS floor_cpm,
            if(is_first, 'first_price', 'second_price') AS auction, 20.0::DOUBLE AS weight,
            if(bid > rival, 'bid', 'outbid') AS reason, pctr AS click_imp, value / 7 AS view_rate,
            value AS expected_value_cpm, value AS value_cpm, 0.6::DOUBLE AS multiplier,
            bid AS uncapped_cpm, rival AS rival_cpm, id AS sent_bid_id, sent AS sent_bid_cpm
        FROM hour""",
    EVENTS: """
        SELECT time, time AS bid_time, line_item_id, id AS bid_id,
            if(sent >= market_price, 'impression', 'loss') AS kind,
            (kind = 'impression')::DOUBLE AS impressions,
            if(is_first, sent, market_price) AS price_cpm
        FROM hour""",
}


def write_logs(data_dir: Path, rows: int, items: int) -> Path:
    """Write a day's logs, with an event for each available row, and return the catalog's path."""
    with duckdb.connect(config={"threads": 1}) as db:
        db.execute("SELECT setseed(0)")
        for hour in range(24):
            size = rows * (hour + 1) // 24 - rows * hour // 24
            db.execute(_HOUR, {"rows": size, "items": items, "start": START + 3600 * hour})
            for table, query in _TABLES.items():
                part = time.strftime("day=%Y-%m-%d/hour=%H", time.gmtime(START + 3600 * hour))
                (folder := table_folder(data_dir, table) / part).mkdir(parents=True)
                db.sql(query).write_parquet(str(folder / "0.parquet"))
    (path := data_dir / "catalog.json").write_bytes(orjson.dumps(competition(items)))
    return path


def once_loaded(folder: Path) -> None:
    catalog, until = prepare_catalog(write_logs(folder, ROWS_AN_ITEM, 1)), START + DAY_SECONDS
    with reading_logs(folder) as logs:
        ((_, sample),) = read_samples(logs, until, [Wanted(0, ["click"], until)], catalog)
    for method in METHODS:
        seconds = []
        for _ in range(6):  # The first loads the libraries and the kernel.
            started = time.process_time()
            forecast_line_item(line_item_inputs(catalog, 0, None, until), sample, Question(method))
            seconds.append(time.process_time() - started)
        print(f"{method}, {len(sample.rows):,} rows: at most {max(seconds[1:]):.3f} CPU-seconds")


def measure(label: str, *flags: object) -> None:
    """Run `bidder forecast`, and print its time and the peak of its processes' summed memory."""
    before, started, peak = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic(), 0
    command = [sys.executable, "-m", "app.cli", "forecast", *map(str, flags)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.05)
    if process.returncode:
        sys.exit(f"{label} failed")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    wall = time.monotonic() - started
    print(f"{label}: {cpu:.1f} CPU-seconds, {wall:.1f} s, {peak / 1e6:,.0f} MB", flush=True)


def run_part(part: str, rows: int, folder: Path) -> None:
    if part in ("all", "one"):
        catalog = write_logs(folder, rows, rows // ROWS_AN_ITEM if part == "all" else 1)
        which = ["--all"] if part == "all" else ["--line-item", "0"]
        measure(f"{part}, {rows:,} rows", *which, "--config", catalog, "--data-dir", folder)
        return
    with duckdb.connect() as db:
        path, table = folder / f"log.{part}", db.sql(_AUCTIONS.replace("$rows", str(rows)))
        (table.write_csv if part == "csv" else table.write_parquet)(str(path))
    for method in METHODS:
        measure(
            f"{part}, {method}, {rows:,} rows", "--auctions", path, "--goal", 2, "--method", method
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, action="append", help="default: 1 and 10 million")
    parser.add_argument("--part", action="append", choices=PARTS, help="default: each")
    options = parser.parse_args()
    for part in options.part or PARTS:
        for rows in [0] if part == "loaded" else options.rows or (10**6, 10**7):
            with TemporaryDirectory() as scratch:
                run_part(part, rows, Path(scratch)) if rows else once_loaded(Path(scratch))


if __name__ == "__main__":
    main()
