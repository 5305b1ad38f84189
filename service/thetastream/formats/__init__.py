"""Bytes to batches: JSON, tables, float64 rows and line protocol."""
