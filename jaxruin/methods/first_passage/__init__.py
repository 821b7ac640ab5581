"""First passage below zero for compound Poisson claims and a constant premium: ψ and the Gerber–Shiu function."""
