"""Checks, memory limits, threads and progress bars: no mathematics."""
