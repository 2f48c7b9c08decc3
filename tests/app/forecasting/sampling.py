"""A worker on a virtual clock that keeps its ledger and its logs in a data folder."""

import math

from app.analysis.queries import reading_logs
from app.ledger.connect import open_ledger
from app.logs.writer import LogWriter


class Sampling:
    def __init__(self, rig, data_dir, document):
        self.data_dir, self._rig, self._document = data_dir, rig, document

    def __enter__(self):
        self.worker = self._rig(self._document, ledger=open_ledger(None, self.data_dir))
        self._writer = LogWriter(self.data_dir, 3600, math.inf, self._check)
        self.worker.control.log_batcher.open(
            lambda batch: self._writer.take(batch.copied()) or True
        )
        self.worker.reload(self._document)
        return self

    def __exit__(self, *_):
        self.worker.control.log_batcher.flush()
        self._writer.close()

    @staticmethod
    def _check(table, rows, fault):
        assert not fault

    def rows(self):
        with reading_logs(self.data_dir) as logs:
            query = "SELECT * EXCLUDE (time) FROM traffic ORDER BY time"
            return logs.sql(query).to_arrow_table().to_pylist()
