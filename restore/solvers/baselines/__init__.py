"""The first-order methods that GSOM is measured against."""
