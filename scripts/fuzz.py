"""Give each of our parsers seeded, spoilt inputs, and check that only results and ValueErrors come back.

examples:
  python scripts/fuzz.py                            100,000 inputs for each parser
  python scripts/fuzz.py studies --count 5000 --seed 7

The inputs are those of the quick tests, so it needs the extra `dev`. Each parser runs in a process of its own, in
rounds of 100 inputs. A round fails if it takes over 20 s or, on Linux, over 1 GiB.
"""

from __future__ import annotations

import argparse
import faulthandler
import inspect
import multiprocessing
import os
import pkgutil
import sys
import tempfile
import time
from pathlib import Path

# Each names a function that raises if an input goes wrong. It takes `seed` and `count`; or `seeds`, one for each
# input, and a `folder` to write in.
PARSERS = {
    "tables": "tests.io.readers.test_fuzz:fuzz",
    "studies": "tests.sweeps.test_fuzz:fuzz",
    "polynomials": "tests.model.test_parsing:fuzz",
}
ROUND = 100  # inputs
MOST_SECONDS = 20  # for a round
MOST_BYTES = 2**30  # beyond what the process holds once it has imported the parser


def cap_memory() -> None:
    if sys.platform == "linux":
        import resource

        held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + MOST_BYTES, resource.getrlimit(resource.RLIMIT_AS)[1]))


def attempt(fuzz, seed: int, count: int) -> None:
    if "seeds" not in inspect.signature(fuzz).parameters:
        fuzz(seed=seed, count=count)
        return
    with tempfile.TemporaryDirectory() as folder:
        fuzz(seeds=range(seed * ROUND, seed * ROUND + count), folder=Path(folder))


def rounds(name: str, first: int, count: int, current) -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
    fuzz = pkgutil.resolve_name(PARSERS[name])
    attempt(fuzz, first, 1)  # which imports what the parser needs
    faulthandler.enable()
    cap_memory()
    slowest = 0.0
    for current.value, done in enumerate(range(0, count, ROUND), first):
        faulthandler.dump_traceback_later(MOST_SECONDS, exit=True)  # which a loop in C cannot hold up
        began = time.monotonic()
        attempt(fuzz, current.value, min(ROUND, count - done))
        slowest = max(slowest, time.monotonic() - began)
    faulthandler.cancel_dump_traceback_later()
    print(f"{name}: {count:,} inputs passed; the slowest round took {slowest:.1f} s")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parsers", nargs="*", metavar="PARSER", help=f"any of {', '.join(PARSERS)} (default: all)")
    parser.add_argument("--count", type=int, default=100_000, help="inputs for each (default: 100000)")
    parser.add_argument("--seed", type=int, default=0, help="of the first round (default: 0)")
    arguments = parser.parse_args()
    if unknown := set(arguments.parsers) - set(PARSERS):
        parser.error(f"there is no parser {unknown.pop()!r}; choose from {', '.join(PARSERS)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each thread's buffers would count against the cap
    context, failed = multiprocessing.get_context("spawn"), False
    for name in arguments.parsers or PARSERS:
        current = context.RawValue("q", arguments.seed)
        job = context.Process(target=rounds, args=(name, arguments.seed, arguments.count, current))
        job.start()
        job.join()
        if job.exitcode:
            failed = True
            print(f"{name}: FAILED; repeat it with `{name} --seed {current.value} --count {ROUND}`")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
