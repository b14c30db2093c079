"""`stimlab stability`: fixed points, eigenvalues, Lyapunov exponents and bifurcations."""
