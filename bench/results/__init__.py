"""What a run found: the journal, the standings, and runs merged or compared."""
