"""What a catalogue's columns mean: positions, shapes, weights and flags."""
