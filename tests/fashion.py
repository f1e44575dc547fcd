"""Two classes of Fashion-MNIST as designs and yes-or-no responses."""

import gzip

import numpy as np
from planted import FASHION_IMAGES, fashion_images

T_SHIRT, SHIRT, SNEAKER, BOOT = 0, 6, 7, 9


def two_classes(no, yes, count):
    packed = FASHION_IMAGES.with_name("train-labels-idx1-ubyte.gz").read_bytes()
    labels = np.frombuffer(gzip.decompress(packed), np.uint8, offset=8)
    chosen = np.flatnonzero(np.isin(labels, (no, yes)))[:count]
    return (fashion_images().reshape(-1, 28, 28)[chosen] / np.float32(255),
            (labels[chosen] == yes).astype(float))
