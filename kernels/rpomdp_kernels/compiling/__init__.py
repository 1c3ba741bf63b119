"""How kernels are compiled and cached, and the primitives that they are made of."""
