"""The measures that follow in the same way from the results of every method."""
