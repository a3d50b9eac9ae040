"""What is measured. A process has its keys, starts, estimators, report and plot in one folder."""
