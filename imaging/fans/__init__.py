"""Any store as the analyses see it: its samples and masks, the sonar's response, and windows."""
