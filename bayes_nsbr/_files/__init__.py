"""Readers: from the files people have to a labelled array of block maxima, or of every step."""
