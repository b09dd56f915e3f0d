"""Writing results, so that no file is lost or left in halves."""
