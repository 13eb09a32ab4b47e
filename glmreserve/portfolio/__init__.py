"""Many triangles: segments, their dependence, and the workers that fit them."""
