"""The validated settings of a run, and the readers of the files that they name."""
