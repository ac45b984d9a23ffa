"""What kernels are written in: one value per pixel of a block, held in vector registers.

A *block* is a C-ordered float32 array of shape (rows, LANES), one column per pixel. A kernel loads
a row as one `Lanes` value and reads like code for a single interferogram. Lanes never mix, so a
pixel's result does not depend on its neighbours, its column or the number of threads.
"""
