# The mobility from femtoseconds to its plateau. `dkmc plot` draws it.
dimension: 3
disorder: 80 meV
electronic_coupling: 8 meV
end_time: 100 us
sampling_times: logarithmic
target_error: 0.1
