"""The process: settings that must precede the imports, then the command line."""

import gc
import os
import signal
import sys


def main() -> None:
    # The matrices are small: BLAS threads cost start-up time and fight the worker processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage; searching them is a fifth of a short run.
    gc.set_threshold(500_000)
    # Once glibc has seen a block this large freed, it keeps freed arrays for reuse instead of
    # returning their pages to the system. The block itself is never touched.
    bytes(16_000_000)
    # A cancelled CI job cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    from resqueue_cli.cli.main import run

    code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


if __name__ == "__main__":
    main()
