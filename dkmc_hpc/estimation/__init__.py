"""From the sums of landscapes to a Result, whatever the process."""
