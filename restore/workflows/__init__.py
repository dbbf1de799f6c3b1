"""From a file's frames or rows to results, with no printing."""
