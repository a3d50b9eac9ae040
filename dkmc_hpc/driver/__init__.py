"""The run function and its parts: checking, planning, bookkeeping and stopping."""
