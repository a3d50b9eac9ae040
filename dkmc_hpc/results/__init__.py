"""From the sums of landscapes to a Result, with its warnings, each beside its threshold."""
