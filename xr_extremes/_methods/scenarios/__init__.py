"""Scenarios beyond the record (Opitz, Allard and Mariethoz 2021)."""
