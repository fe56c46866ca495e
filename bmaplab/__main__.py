"""`python -m bmaplab` is the `bmaplab` command."""

from bmaplab.cli import main

main()
