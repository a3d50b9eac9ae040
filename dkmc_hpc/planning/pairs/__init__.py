"""The windows of two particles."""
