"""Fits as types: the only code that knows the stored names and formats of docs/conventions.md."""
