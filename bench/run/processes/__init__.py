"""Child processes under hard limits, whatever they run."""
