"""Allele profiles and genotypes, as typing and calling programs write them."""
