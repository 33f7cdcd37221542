"""`gfa`, and `python -m cdmagfa`."""

import os
import signal


def _leave(number: int, frame: object) -> None:
    os.write(2, b"interrupted; run the same command again to continue.\n")
    os._exit(1)


def start() -> None:
    # Before anything slow is imported. A command that has work to save installs its own handler.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, _leave)
    from cdmagfa.cli.main import main

    main()


if __name__ == "__main__":
    start()
