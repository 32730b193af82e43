"""How kernels are compiled and cached, and the vectors and scratch memory that they work in."""
