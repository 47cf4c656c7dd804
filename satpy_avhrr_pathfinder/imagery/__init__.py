"""Pictures and figures of maps."""
