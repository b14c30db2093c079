"""Write the LLVM functions that split, truncate and propagate Gaussian components."""
