"""A program whose Dask scheduler gets a signal in the middle of a round. It prints the error.

Arguments: the scheduler's address and process id, the signal's name, and a folder for markers.
"""

import gc
import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np

from rpomdp.errors import ClusterError
from rpomdp.runtime.cluster import workers
from tests.runtime.cluster import cluster_tasks as tasks


def main(address, pid, name, folder):
    def send():
        while not (Path(folder) / "started").exists():
            time.sleep(0.01)
        os.kill(int(pid), getattr(signal, name))

    workers._FIRST_WORKER = 60
    cluster = workers.Cluster(address, np.zeros(1, np.int64))
    threading.Thread(target=send, daemon=True).start()
    for _ in range(2):
        try:
            cluster.map(tasks.spin, None, None, [(Path(folder),)] * 4)
        except ClusterError as error:
            print(error)
    cluster.close()
    gc.collect()  # asyncio logs a failed task when it is freed


if __name__ == "__main__":
    main(*sys.argv[1:])
