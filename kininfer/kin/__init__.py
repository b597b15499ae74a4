"""From a marker model to kin pairs: likelihoods, the scan and the calls."""
