"""Tools for writing fast compiled code. Nothing here knows about any model.

stimlab has two kinds of compiled code:

- *Kernels* are Python functions that numba compiles (`jit`, `kernel_cache`). They hold the loops
  over time steps and trials, and are the same for every neuron. They work on several numbers at
  once (`simd`, `simd_eights`), read memory directly (`pointers`) and draw their own noise
  (`gaussian_noise`).
- A neuron's equations come from a file at run time, so they are written out as instructions for
  LLVM, the compiler that numba itself uses (`llvm_values`, `llvm_math`, `llvm_function`), and
  compiled on their own (`llvm_compiler`). A kernel calls the result by its address in memory, so
  a new neuron needs no kernel to be compiled again.

Read `simd` first: it explains the *lanes* that both kinds work on.
"""
