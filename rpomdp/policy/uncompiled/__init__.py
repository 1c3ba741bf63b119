"""What an agent needs of the kernels, in NumPy, for where they are not at hand.

Sums are taken in the kernels' order, and ties broken as they break them, to give the same actions.
"""
