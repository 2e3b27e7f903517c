"""Studies too long, or too dependent on the machine, for the tests. Run them with `python -m`."""
