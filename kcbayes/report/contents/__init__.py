"""What each kind of report holds, in order."""
