"""One file for each rule, which gives its `Factor`. `dynamics.py` puts them in order."""
