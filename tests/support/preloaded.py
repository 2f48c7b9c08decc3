"""What the process that `forks.py` copies has done already: the imports, and loading the kernels.

It must start no thread, since a fork would not copy one.
"""

import gc

import app.cli.commands  # noqa: F401
from app.catalog.load.loader import example_catalog
from app.engine.serving.catalog import prepare_catalog
from app.server.startup import warm_up_kernels

warm_up_kernels(prepare_catalog(example_catalog()))
gc.freeze()
