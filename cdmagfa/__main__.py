"""`python -m cdmagfa` is `gfa`."""

from cdmagfa.cli.main import main

if __name__ == "__main__":
    main()
