import os

# As the command does, and before numpy loads: its idle threads would spin beside the other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
