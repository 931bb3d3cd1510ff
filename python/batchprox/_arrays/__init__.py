"""One face for each array library: its memory, its labels and its frames."""
