"""Status, exports and figures, shared by the command line and the status page."""
