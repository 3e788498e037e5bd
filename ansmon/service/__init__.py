"""The daemon: scheduler, systemd, HTTP and metrics."""
