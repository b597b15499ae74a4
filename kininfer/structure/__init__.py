"""Is this one stock? Ancestry, F-statistics, admixture, and exchange between sites."""
