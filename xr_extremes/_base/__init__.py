"""Errors, options and threads, shared by every layer."""
