"""The distribution at each site: one module a family, behind the protocol in `base`."""
