# What each key means, for key_page.py. Braces list alternatives, and {0} is the one chosen.
The material:
  process: {default: inferred from the other keys, is: "What is simulated: `charge_transport`, `exciton_transport`, `charge_separation` or `charge_generation`."}
  dimension: {default: required, is: "The number of axes, unless a file of sites or energies sets it."}
  disorder: {default: required, is: "The standard deviation σ of the site energies, unless a file gives those. Beside `dynamic_disorder` it is zero by default."}
  electronic_coupling: {default: required, is: "The transfer integral J between neighbours, as one number or one for each axis, unless other keys give the couplings."}
  site_spacing: The distance between neighbours, as one number or one for each axis.
  T: The temperature.
  N: {default: "unbounded, or 1000 for a pair", is: "The sites between the walls, as one number or a list that may hold `unbounded`. A pair takes one even number, up to 1000."}
  carrier: {default: none, is: "It says [whose levels](materials.md#electrons-and-holes) a file holds, and which way a field pushes."}
  field: The electric field, as one number along the first axis or as a vector.
  carrier_density: {default: dilute, is: "The carriers on each site, below 1, or a density with a unit such as `1e17 cm^-3`. It needs `end_time: steady`."}
  film_thickness: {default: none, is: "With a `field`, it makes the run a [time of flight](devices.md#time-of-flight)."}
  disorder_distribution: The density of states. An exponential one is exp(E/σ)/σ for E < 0.
  correlation_length: The length ℓ in ⟨E(0)E(r)⟩ = σ² exp(−r²/ℓ²), on a lattice. It may be up to 10⁴, 200 and 20 spacings in 1D, 2D and 3D.
  disorder_correlation: With `dipolar`, site energies are correlated as 1/r, as in [a glass of polar molecules](polar.md).
  coupling_disorder: The standard deviation of a Gaussian term that is added to each coupling, and stays fixed in time.
  dynamic_disorder: {default: none, is: "The standard deviation σ_J of [couplings that fluctuate in time](fluctuations.md), as one number or one for each axis of a lattice. It replaces a column `sigma_J` of `pair_couplings`."}
  dynamic_disorder_temperature: The temperature at which σ_J was found. At another, σ_J² goes as coth(ħω/2kT).
  intermolecular_mode_energy: The energy ħω of the vibration between molecules that makes the couplings fluctuate.
  site_types: {default: none, is: "Up to 12 [kinds of site](films.md#site-types), each with its own energy, disorder and bath."}

The bath:
  marcus_reorganisation_energy: {default: 200, is: "Marcus's λ for a hop, as from the four-point method. It is twice `bath_reorganisation_energy`, so give only one of them."}
  bath_reorganisation_energy: {default: 100, is: "The relaxation energy λ of one molecule."}
  bath_cutoff_energy: {default: 62, is: "The energy ω<sub>c</sub> that sets the range of the bath's frequencies."}
  bath_shape: The form of the [spectral density](method.md#the-bath).
  bath_modes: {unit: meV, default: none, is: "[Vibrations](materials.md#baths), as a file or as rows of energy, reorganisation energy and perhaps width."}
  spectral_density: {unit: meV, default: none, is: "A [table](materials.md#baths) of E and S(E). In Python it may be an array or a function."}
  spectral_density_convention: {default: "`without_pi`", is: "Whether the table has λ = ∫ S/E dE, or that integral over π."}

Excitons:
  exciton_disorder: {default: required, is: "The standard deviation of an exciton's site energies. `disorder` serves too."}
  exciton_lifetime: {default: none, is: "The lifetime τ, which gives the diffusion length."}
  transition_dipole_moment: {default: none, is: "The size of each site's dipole, which couples the sites in place of `electronic_coupling`."}
  epsilon_r: {default: required, is: "The relative permittivity, for dipoles and for pairs."}
  dipole_range: {unit: spacings, default: "5, or the most that a small cell holds", is: "The distance up to which dipoles are coupled. It may be up to 20 in 2D, and 8 in 3D."}
  exciton_bath_reorganisation_energy: {default: 100, is: "An exciton's `bath_reorganisation_energy`."}
  exciton_bath_cutoff_energy: {default: 62, is: "An exciton's `bath_cutoff_energy`."}

Your own sites:
  site_energies: {unit: meV, default: drawn, is: "A [file](files.md) of energies. It sets `dimension` and `N`, or `N` folds a flat list in C order."}
  morphology: {default: a cubic lattice, is: "A [file](films.md) of up to 10⁷ sites, or a list of files as snapshots."}
  cell: {unit: m, default: the file's, is: "The periodic cell, as side lengths or vectors. Zero leaves a direction open."}
  repeat: {default: "1, or chosen for a crystal", is: "The copies of the cell, as one number or one for each vector."}
  pair_couplings: {unit: meV, default: none, is: "A table of site, site and J, and in a file perhaps `sigma_J`. A pair may be listed both ways if the two sizes agree to 1%."}
  first_site_index: {default: inferred, is: "The number of the first site in `pair_couplings`."}
  hamiltonian: {unit: meV, default: none, is: "A real symmetric matrix, or one triangle of it. It gives the couplings, and the energies unless its diagonal is zero."}
  coupling_cutoff: {default: none, is: "Sites are coupled up to this distance. On a lattice it needs `coupling_decay_length` too."}
  coupling_decay_length: {default: no decay, is: "The length ξ in J(r) = `electronic_coupling` × exp(−(r − `site_spacing`)/ξ)."}
  topology: {default: the morphology, is: "The file that names the molecules: a LAMMPS data file, `.tpr`, `.psf`, `.gro` or `.pdb`."}
  segments: {default: whole molecules, is: "An MDAnalysis selection such as `resname PEN and not name H*`, a list of them, or a map from type names to them. Each gives one site in each molecule that it touches."}
  frames: {default: "`all`", is: "The snapshots to use: `last`, `last 10`, a number from 0, `50 to 99 every 5`, or a list of these."}
  segment_length: {default: one residue of a repeating chain, is: "How a [polymer](films.md#polymers) is cut into sites: a length, a count such as `5 residues`, or `molecule`."}
  length_unit: {default: 1 Å, is: "The length that is 1 in a file of HOOMD or LAMMPS, such as `1 nm` or the diameter of a bead."}
  chain_coupling: {default: none, is: "The coupling between bonded segments of a polymer, at any distance."}

The run:
  method: "The [theory](which_method.md): `auto`, `green`, `dkmc`, `kmc`, `ptre` or `sptre`."
  end_time: The time that the result belongs to, up to 0.01 s, or `steady`.
  target_error: {default: "0.05, unless `landscape_iterations` is given", is: "The relative standard error at which to stop."}
  sweep: {default: none, is: "A map from keys to [lists of values](input.md#sweeps)."}
  seed: {default: drawn and recorded, is: "The seed of all random numbers."}
  number_of_processes: {default: 1, is: "The ranks to start, up to the cores available. `-n` overrides it."}
  landscape_iterations: {default: chosen, is: "The number of landscapes. Beside `target_error` it is the most to run."}
  trajectory_iterations: {default: chosen, is: "The trajectories on each landscape."}
  first_landscape: The number of the first landscape, which gives jobs different samples.
  saved_trajectories: How many of each landscape's trajectories to keep, hop by hop.
  sampling_times: How the times of the curves are spaced. Logarithmic ones start at 1 fs, and may be up to a factor of two apart.
  number_of_sampling_times: The number of intervals between those times.
  polaron_frame: "The frame of `method: ptre`. In a sweep over methods, the others ignore it."
  hopping_rate: The [rate](method.md#states-and-rates) of a hop in KMC.
  attempt_frequency: {default: none, is: "The prefactor ν, which `miller_abrahams` requires."}
  position: "For `method: sptre` between walls and on even times, `spread` adds each state's own spread to the mean squared displacement."
  memory_budget: The [memory](performance.md#memory) that each rank may use.
  hdf5_writer: "`serial` switches [parallel HDF5](cluster.md#failures) off."

The supercell and the window:
  accuracy: The share of the result that the window or the supercell should keep. It also sets [the numerics of Green's functions](green.md#the-numerics).
  period: {unit: sites, default: chosen, is: "The side of the supercell, as one number or one for each axis. It does not go with `N`."}
  boundary: {default: "[chosen](input.md#the-sample)", is: "Whether the sample has walls, or repeats."}
  start: {default: "[chosen](input.md#the-sample)", is: "Where carriers start. The centre is the site `N // 2`."}
  hamiltonian_radius: {unit: spacings, default: chosen, is: "How far a window reaches beyond its tile's core. A window may have 30,000 sites."}
  core_size: {unit: sites, default: the cheapest, is: "The side of a tile's core, beside `hamiltonian_radius`."}
  buffer_sites: {default: chosen, is: "Whether a window keeps all sites, or is [thinned](method.md#thinned-windows)."}
  cutoffs: "`paper` runs [the paper's calibration](method.md#the-papers-cutoffs) in place of ours."
  hopping_radius: {unit: spacings, default: none, is: "No hop is this long or longer."}
  overlap_radius: {unit: spacings, default: none, is: "A rate sums over the sites that are this near to both states' centres."}
  window_states: {default: 128 in 3D, is: "The configurations in a pair's [chosen window](pair_theory.md#windows)."}
  exciton_hamiltonian_radius: {unit: spacings, default: "`hamiltonian_radius`, or else 5 and in 1D up to 30", is: "How far an exciton is coupled in charge generation."}
  exciton_hopping_radius: {unit: spacings, default: none, is: "In charge generation, no exciton's hop is this long or longer."}

Pairs:
  donor_fraction: {default: a flat interface, is: "The donor's share of the sites in a drawn blend."}
  domain_size: {default: none, is: "The mean length for which a line along an axis stays in a drawn blend's rarer material. In 3D at equal shares it may be 2 to 25 spacings."}
  donor_type: {default: "`1`, `D` or `donor`", is: "The donor's type in a `morphology`."}
  acceptor_electron_disorder: {default: required, is: "The standard deviation of the acceptor's LUMO."}
  donor_hole_disorder: {default: required, is: "The standard deviation of the donor's HOMO."}
  acceptor_electron_coupling: {default: required, is: "The coupling between the acceptor's LUMOs."}
  donor_hole_coupling: {default: required, is: "The coupling between the donor's HOMOs."}
  separation_cutoff: A pair has separated once its carriers are further apart than this.
  maximum_hops_cutoff: A pair that is undecided after this many hops counts as not separated.
  "{electron,hole,exciton}_marcus_reorganisation_energy": {default: the shared key's, is: "It replaces `marcus_reorganisation_energy` for the {0}."}
  "{electron,hole}_bath_{reorganisation,cutoff}_energy": {default: the shared key's, is: "It replaces `bath_{1}_energy` for the {0}."}
  "{electron,hole,exciton}_{bath_modes,spectral_density}": {unit: meV, default: the shared key's, is: "It replaces `{1}` for the {0}."}

Charge separation:
  donor_HOMO_acceptor_LUMO_gap: {default: required, is: "The energy of a free pair. It shifts the reported energies, and not the yield."}
  CT_lifetime: {default: required, is: "The lifetime of an electron and a hole that are neighbours across the interface."}

Charge generation:
  donor_HOMO_LUMO_gap: {default: required, is: "The donor's mean gap. It only shifts the reported energies."}
  acceptor_HOMO_LUMO_gap: {default: none, is: "The mean gap in a neat film of the acceptor."}
  "{LUMO,HOMO}_offset": {default: required, is: "How far the acceptor's {0} lies below the donor's."}
  donor_electron_disorder: {default: required, is: "The standard deviation of the donor's LUMO."}
  acceptor_hole_disorder: {default: required, is: "The standard deviation of the acceptor's HOMO."}
  donor_electron_coupling: {default: required, is: "The coupling between the donor's LUMOs."}
  acceptor_hole_coupling: {default: required, is: "The coupling between the acceptor's HOMOs."}
  "interface_{electron,hole}_coupling": {default: required, is: "The {0}'s coupling between a donor site and an acceptor site."}
  "{donor,acceptor}_exciton_disorder": {default: required, is: "The standard deviation of the {0}'s exciton energies."}
  "{donor,acceptor}_exciton_binding_energy": {default: required, is: "The binding energy of the {0}'s exciton."}
  "{donor,acceptor}_transition_dipole_moment": {default: required, is: "The size of each {0} site's dipole."}
  "{donor,acceptor}_exciton_lifetime": {default: required, is: "The lifetime of the {0}'s exciton."}
  "{donor,acceptor}_CT_lifetime": {default: required, is: "The lifetime of an electron and a hole that are neighbours in the {0}."}
  interfacial_CT_lifetime: {default: required, is: "The lifetime of an electron and a hole that are neighbours across the interface."}
  exciton_population_cutoff: A state counts as an exciton above this weight on exciton configurations.
  maximum_excitation_distance: {default: "5e-09 at a flat interface, and none in a blend", is: "Excitons are made at a uniform depth up to this, behind the layer of sites at the interface."}
  donor_excitation_share: {default: "the donor's share of the sites, or 1 at a flat interface", is: "The share of the excitons that are made in the donor."}
