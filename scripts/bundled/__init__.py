"""The `check` of a bundle. Its own process uses the standard library alone."""
