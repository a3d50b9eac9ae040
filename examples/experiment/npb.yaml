# NPB with its published parameters, as a start for a fit against the field:
#   dkmc fit npb.yaml npb_against_field.csv --vary disorder electronic_coupling -n 2
dimension: 3
disorder: 104 meV
disorder_correlation: dipolar
electronic_coupling: 4.8 meV
marcus_reorganisation_energy: 205 meV
site_spacing: 0.9 nm
T: 295 K
method: kmc
end_time: steady
seed: 1
