"""Pedigreed populations and their genotypes, with the truth beside them."""
