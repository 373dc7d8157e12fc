"""Checks, memory limits, threads, files, and small helpers that know no physics."""
