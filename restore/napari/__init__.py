"""The napari plug-in, as `napari.yaml` declares it. It holds no numerics, and uses only our public names."""
