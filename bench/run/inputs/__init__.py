"""What a job really depended on, and whether all of that is still as it was."""
