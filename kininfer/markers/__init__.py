"""From genotypes to a marker model: frequencies, null alleles, errors and QC."""
