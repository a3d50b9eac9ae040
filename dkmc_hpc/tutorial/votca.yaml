morphology: state.hdf5
pair_couplings: iqm.jobs
carrier: electron
end_time: steady
