# The enhancement over KMC against time.
dimension: 1
disorder: 150
end_time: 1 ns
number_of_sampling_times: 1000
target_error: 0.01
seed: 1
sweep:
  method: [dkmc, kmc]
  electronic_coupling: [15, 45, 75]
