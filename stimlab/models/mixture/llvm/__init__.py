"""Write the LLVM functions that split, truncate and propagate Gaussian components.

The functions are written for one neuron's equations, with every loop over variables unrolled, and
are called by address from the numba kernels of the parent package. Each `write_...` function here
returns a module with one function, `run`, whose arguments its docstring gives.

Arithmetic on a `Value` writes an instruction, and a sum with a product becomes one multiply-add.
So regrouping an expression, or dropping a `.unfused()`, changes the last bits of the results.
"""
