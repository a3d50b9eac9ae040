"""Averages, error bars and the Result, whatever the process."""
