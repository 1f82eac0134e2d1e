"""Dependence between sites: one module a family, behind the protocol in `base`."""
