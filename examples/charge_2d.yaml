# What `make run` runs. Ranks are capped at the cores available.
dimension: 2
disorder: 150 meV
electronic_coupling: 45 meV
target_error: 0.03
number_of_processes: 8
