"""The operators: their arguments, and the call of the library."""
