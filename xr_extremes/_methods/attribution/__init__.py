"""How rare an event is, and how a change of climate has altered it (Philip et al. 2020)."""
