"""Studies: sweeps over scenarios and seeds, their statistics, and the HTML report."""
