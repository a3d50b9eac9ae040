"""Averages, error bars and the Result. They know nothing of plans or processes."""
