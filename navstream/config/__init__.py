"""The TOML files of the daemon and the agent, read into checked, frozen settings."""
