"""``rpomdp compile``."""

import time

from rpomdp.cli import live, options, output
from rpomdp.errors import WriteError


def command(as_json: options.Json = False) -> None:
    """Compile all the kernels now, so that no later run waits for them."""
    from rpomdp.runtime.compiling import compile_all
    from rpomdp_kernels.compiling.jit import is_cached, require_compiler

    require_compiler()
    from rpomdp_kernels.compiling.cache_folders import cache_folder
    from rpomdp_kernels.compiling.catalogue import every_kernel

    began = time.perf_counter()
    with live.working("compiling"):
        count = compile_all()
    if not all(map(is_cached, every_kernel())):
        raise WriteError(
            "the kernels could not be saved; name a writable folder in NUMBA_CACHE_DIR"
        )
    seconds, folder = time.perf_counter() - began, cache_folder()
    record = {"kernels": count, "seconds": seconds, "folder": folder and str(folder)}
    output.emit(as_json, record, [f"All {count} kernels are in the cache, after {seconds:.1f} s"])
