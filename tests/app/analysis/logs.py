"""Log files with chosen rows."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq

from app.logs.schema import table_folder

NOON = datetime(2027, 1, 4, 12, tzinfo=UTC)
DAY = timedelta(days=1)


def write(data_dir, table, rows):
    """The files have only the columns that the rows name, as those of an older release would."""
    by_hour = defaultdict(list)
    for row in rows:
        by_hour[f"{row['time']:day=%F/hour=%H}"].append(row)
    paths = []
    for hour, found in by_hour.items():
        folder = table_folder(data_dir, table) / hour
        folder.mkdir(parents=True, exist_ok=True)
        paths.append(folder / f"{len(list(folder.iterdir()))}.parquet")
        names = dict.fromkeys(name for row in found for name in row)
        pq.write_table(pa.table({n: [row.get(n) for row in found] for n in names}), paths[-1])
    return paths
