"""The lower bound: a finite-state controller whose nodes have alpha vectors on regions."""
