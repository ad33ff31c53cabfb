"""The conversation between an agent and the daemon. No sockets, files or clocks."""
