"""What is measured. A process has its starts, estimators, report and plot in one place."""
