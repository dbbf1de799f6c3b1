"""The projection onto the face, which makes the flat rows of Cx exactly zero."""
