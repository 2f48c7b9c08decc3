"""What the process that `forks.py` copies has done already: the imports, and loading the kernels.

It must start no thread, since a fork would not copy one.
"""

import gc
import os
from importlib import import_module


def _preload():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from app.catalog.loading import example_catalog
    from app.engine.plan import prepare_plan
    from app.http.server import warm_up_aloud

    import_module("app.cli.commands")
    warm_up_aloud(prepare_plan(example_catalog()))
    gc.freeze()


_preload()
