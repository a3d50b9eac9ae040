"""Estimators, error bars and plots."""
