from .images import Image as Image
from .images import read_image as read_image
from .images import write_image as write_image
