"""Image files, read and written so that nothing but the pixel values changes.

Each format's module has `read(stream)`, which returns a Header and a loader for each image in the file and
decodes no pixels, and `write(path, parts)`. What is the same for all formats is in `reading` and `writing`.
"""

from restore.io.images.image import Image
from restore.io.images.reading import read_image
from restore.io.images.writing import write_image

__all__ = ["Image", "read_image", "write_image"]
