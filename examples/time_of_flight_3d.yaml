# The photocurrent of charges that cross a film, by localised hops.
dimension: 3
disorder: 100 meV
electronic_coupling: 15 meV
method: kmc
field: 3e7 V/m
film_thickness: 200 nm
