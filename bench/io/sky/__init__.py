"""Images and their geometry: headers, frames, maps and HEALPix."""
