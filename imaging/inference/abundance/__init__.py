"""How much there is: densities of scatterers, and the totals of surveys."""
