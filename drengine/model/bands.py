"""The instruments' optical bands, each from its low edge to its high one."""

FTS2_BANDS_PER_CM = {"850": (11.220, 12.395), "450": (21.629, 23.105)}
SPIRE_BANDS_GHZ = {"slw": (447.0, 990.0), "ssw": (958.0, 1546.0)}
