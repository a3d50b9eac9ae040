morphology: rubrene_sites.csv
cell: [0.72 nm, 1.43 nm]
pair_couplings: rubrene_pairs.csv
dynamic_disorder_temperature: 290 K
intermolecular_mode_energy: 6.2 meV
bath_modes: [[26, 17.91], [124, 8.38], [167, 19.31], [198, 27.11]]
method: auto
end_time: steady
seed: 1
