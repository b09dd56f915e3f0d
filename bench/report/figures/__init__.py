"""Each track's own part of the report, in the folder that bears its name."""
