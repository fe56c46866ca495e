"""`python -m bmaplab` is the `bmaplab` command."""

from bmaplab.cli import main

if __name__ == "__main__":
    main()
