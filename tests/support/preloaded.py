"""What the process that `forks.py` copies has done already: the imports, and loading the kernels.

It must start no thread, since a fork would not copy one.
"""

import gc

import app.cli.commands  # noqa: F401
from app.catalog.loading import example_catalog
from app.engine.plan import prepare_catalog
from app.http.server import warm_up_aloud

warm_up_aloud(prepare_catalog(example_catalog()))
gc.freeze()
